"""The core metrics against multi-precision arithmetic."""

import json

import numpy as np
import pytest

import study
from tests.reference import designs, true_measures

pytestmark = pytest.mark.filterwarnings("ignore::study.AccuracyWarning")
RANDOM_Q = {"name": "dyadic", "q": "random"}


def assert_true(design):
    truth = true_measures(design)
    for name, value in truth.items():
        assert design.metrics[name] == pytest.approx(value, rel=1e-4, abs=1e-16, nan_ok=True), name
    if design.status == "ok" and len(set(design.targets)) == len(design.targets):
        assert not truth["pole_error"] > 1e-6


@pytest.mark.parametrize(
    ("method", "case"),
    [
        ("refined", {"n": 5, "m": 2}),
        ("refined", {"n": 20, "m": 4, "poles": "butterworth"}),
        (RANDOM_Q, {"n": 16, "m": 4}),
        ("dyadic", {"n": 12, "m": 2, "poles": "real"}),
        ("dyadic", {"n": 6, "m": 2, "timebase": "discrete"}),
        ("dyadic", {"n": 5, "m": 2, "poles": {"values": [-1] * 5}}),
        ("refined", {"family": "noncyclic", "n": 8, "m": 2}),
        ("refined", {"family": "cascade", "n": 7, "m": 3}),
        ("output_locus", {"n": 6, "m": 3}),
    ],
)
def test_random_plants(method, case):
    assert_true(designs(method, 2, **case)[1])


@pytest.mark.parametrize("method", ["refined", "dyadic"])
def test_real_plants(shared_data, method):
    for path in sorted((shared_data / "plants").glob("*.json")):
        plant = json.loads(path.read_text())
        assert_true(study.place(plant["A"], plant["B"], plant["poles"], method))


def test_eigvals_overstates_the_error():
    metrics = designs("refined", 1, n=16, m=4, poles="butterworth")[0].metrics
    assert metrics["pole_error_eig"] > 100 * metrics["pole_error"]


def test_exactly_defective_loop():
    design = study.place(np.eye(3, k=1), [0, 0, 1], [-1, -1, -1], "dyadic")
    assert design.poles.tolist() == [-1, -1, -1]
    assert design.metrics["pole_error"] == 0
    assert design.metrics["cond_eigenvectors"] == np.inf


def test_exactly_repeated_pole_with_all_its_eigenvectors():
    metrics = study.place(np.zeros((3, 3)), np.eye(3), [-1, -1, -2], "refined").metrics
    assert metrics["cond_eigenvectors"] == pytest.approx(1)
    assert metrics["cond_frobenius"] == pytest.approx(3)


def test_gain_norms_and_transform():
    design = designs("refined", 1, family="cascade", n=6, m=2)[0]
    assert design.metrics["gain_norm_2"] == pytest.approx(np.linalg.norm(design.gain, 2))
    assert design.metrics["gain_norm_fro"] == pytest.approx(np.linalg.norm(design.gain))
    assert design.metrics["cond_transform"] == pytest.approx(np.linalg.cond(design.details["transform"]))
