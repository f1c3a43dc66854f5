import json

import numpy as np
import pytest
import xarray as xr

from study.analysis.read.short_labels import group_labels, short_labels, varying_coordinates
from study.config.coordinates import option_coordinates
from study.config.loading import load

GAUSSIAN = {"family": "gaussian", "n": 4, "m": 2}
RIG = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "poles": [-1, -2]}


def described(cases, methods=("robust",)):
    """Return the coordinates and the config that the results of this study would have."""
    study = load({"methods": list(methods), "cases": cases})
    coords = {
        "case": [case.label for case in study.cases],
        "algorithm": [each.label for each in study.method_specs],
        "problem": ("case", [case.problem.kind for case in study.cases]),
    }
    for name in ("family", "n", "m", "p", "pattern", "timebase"):
        coords[name] = ("case", np.array([getattr(case, name) for case in study.cases]))
    coords |= {name: tuple(coordinate) for name, coordinate in option_coordinates(study).items()}
    return xr.Dataset(coords=coords, attrs={"config": json.dumps(study.to_dict())})


@pytest.mark.parametrize(
    ("cases", "common", "labels"),
    [
        ([GAUSSIAN | {"n": [4, 8]}], "gaussian, m = 2", ["n = 4", "n = 8"]),
        ([GAUSSIAN], "", ["gaussian, n = 4, m = 2"]),
        (
            [GAUSSIAN | {"poles": {"pattern": "real", "radius": 2}, "timebase": ["continuous", "discrete"]}],
            "gaussian, n = 4, m = 2, real poles, radius = 2",
            ["continuous time", "discrete time"],
        ),
        (
            [{"family": "wie-bernstein", "n": 4, "m": 1, "uncertainty": [0.3, 1e-6], "nominal": True}],
            "wie-bernstein, n = 4, m = 1, fixed controller",
            ["uncertainty = 0.3", "uncertainty = 1e-06"],
        ),
        ([GAUSSIAN | {"label": "my-n4"}, GAUSSIAN | {"label": "big", "n": 8}], "", ["my-n4", "big"]),
    ],
)
def test_cases_show_only_what_differs(cases, common, labels):
    assert short_labels(described(cases)) == (common, labels)


def test_a_plant_of_the_user_keeps_its_name():
    short = short_labels(described([RIG | {"family": "file", "label": "rig", "uncertainty": [0, 0.1]}]))
    assert short.labels == ["uncertainty = 0", "uncertainty = 0.1"]
    assert short.common.startswith("rig")


def test_a_sweep_of_a_method_shows_its_option():
    swept = {"name": "knv", "sweep": {"balance": [False, True]}}
    assert short_labels(described([GAUSSIAN], [swept]), "algorithm") == (
        "knv",
        ["balance = false", "balance = true"],
    )
    own = {"name": "knv", "label": "knv_balanced", "balance": True}
    assert short_labels(described([GAUSSIAN], ["knv", own]), "algorithm") == ("", ["knv", "knv_balanced"])


def test_a_group_leaves_out_what_varies_within_it():
    ds = described([GAUSSIAN | {"n": [4, 6]}, GAUSSIAN | {"n": [4, 6], "m": 3}])
    assert group_labels(ds, [[0, 1], [2, 3]]) == ("gaussian", ["m = 2", "m = 3"])


def test_the_longest_numeric_sweep_is_the_best_axis():
    cases = [GAUSSIAN | {"n": [4, 6], "m": [1, 2, 3], "family": ["gaussian", "uniform", "stable", "sparse"]}]
    ds = described(cases, [{"name": "dyadic", "sweep": {"q": ["best", "random"]}}])
    assert varying_coordinates(ds) == ["m", "n", "family", "q"]
    assert varying_coordinates(ds.isel(case=[0], algorithm=[0])) == []


@pytest.mark.parametrize(
    ("methods", "axes"),
    [
        (["robust", {"name": "robust", "label": "robust-h2", "objective": "h2"}], []),
        (["robust", {"name": "robust", "sweep": {"starts": [1, 2]}}], ["starts"]),
        ([{"name": "robust", "label": "my-own", "sweep": {"objective": ["h2", "gain_norm"]}}], ["objective"]),
        ([{"name": "dyadic", "sweep": {"q": [[1, -1], [1, 2]]}}], ["q"]),
        (
            [
                {"name": "robust", "sweep": {"starts": [1, 8]}},
                {"name": "robust", "label": "robust_h2", "objective": "h2"},
            ],
            ["starts"],
        ),
    ],
)
def test_only_a_sweep_makes_an_option_an_axis(methods, axes):
    assert varying_coordinates(described([GAUSSIAN], methods)) == axes
