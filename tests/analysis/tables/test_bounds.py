import csv

import numpy as np
import pytest

import study
from study.analysis.export.saving import select
from study.metrics import METRICS

BOUND, NAN = "gain_norm_fro_bound", np.nan


@pytest.fixture
def ds(results):
    """The second method beats the bound where it is inaccurate, and the last plant has no bound."""
    found = results(
        [[1, 1, 1, 1], [1, 2, 1, 1], [1, 1, 1, 1]],
        methods=["near", "sloppy", "lqr"],
        gain_norm_fro=[[1.1, 12, 130, 5], [2, 1, 400, 5], [1, 1, 1, 1]],
        pole_error=np.ones((3, 4)),
        **{BOUND: [[1, 10, 100, NAN], [1, 10, 100, NAN], [NAN] * 4]},
    )
    found[BOUND].attrs["long_name"] = METRICS[BOUND].long_name
    return found


def cells(ds, metric="gain_norm_fro", **keywords):
    rows = list(csv.reader(study.table(ds, metric, "case", format="csv", **keywords).splitlines()))[1:]
    return {(method, quantity): [float(x or "nan") for x in values] for _, method, quantity, *values in rows}


@pytest.mark.parametrize("baseline", ["bound", BOUND])
@pytest.mark.parametrize("pool", [False, True])
def test_ratios_to_the_bound_count_a_miss_as_a_failure(ds, baseline, pool):
    found = cells(ds, baseline=baseline, pool=pool)
    assert found["near", "value"] == pytest.approx([1.2]) and found["sloppy", "value"] == [4]
    assert found["near", "left out"] == [1] and np.isnan(found["lqr", "value"])
    assert cells(ds, baseline=baseline, statistic="worst")["sloppy", "value"] == [np.inf]
    assert cells(ds, baseline=baseline, statistic="mean")["near", "value"] == pytest.approx([1.2])


def test_a_rate_beside_it_stays_as_it_is(ds):
    assert cells(ds, ["gain_norm_fro", "success_rate"], baseline="bound")["sloppy", "value"] == [4, 0.75]


def test_the_notes_say_what_is_shown(ds):
    text = " ".join(study.table(ds, "gain_norm_fro", "case", baseline="bound").split())
    for words in ("over its proven lower bound", "not ok rank worst", "a gain but no bound", "none of its"):
        assert words in text


def test_a_method_keeps_the_label(ds):
    renamed = ds.assign_coords(algorithm=["near", "sloppy", "bound"])
    assert cells(renamed, baseline="bound")["near", "value"] == [8.5]


def test_a_bound_that_is_missing_is_refused(ds):
    mine = ds.assign({BOUND: study.as_metric(ds[BOUND], "smaller")})
    for given, metric, words in (
        (ds, "pole_error", "not for pole_error"),
        (ds, "success_rate", "not for a rate"),
        (ds.drop_vars(BOUND), "gain_norm_fro", "add it to the metrics"),
        (mine, "gain_norm_fro", "your own variable"),
    ):
        with pytest.raises(study.StudyError, match=words):
            study.table(given, metric, "case", baseline="bound")
    assert BOUND in study.summarize(mine).metrics


def test_methods_do_not_compete_on_a_bound_but_it_is_exported(ds):
    assert BOUND not in study.summarize(ds).metrics
    with pytest.raises(study.StudyError, match="do not compete"):
        study.rank(ds, BOUND)
    assert BOUND in select(ds, None, False).names and BOUND in select(ds, [BOUND], False).names
