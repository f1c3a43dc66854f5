import numpy as np
import pytest
import xarray as xr
from numpy import inf, nan

from study import StudyError, summarize
from study.analysis.read import samples


def test_each_status_counts_as_defined(results):
    # The 99s belong to designs that are left out, such as those of a half-written block.
    values = [1, 2, 2, 7, nan, 99, 99, 99]
    cell = summarize(results([1, 1, 2, 3, 6, 0, 4, 5], error=values, margin=values)).squeeze()
    assert [cell[f"count_{word}"] for word in ("ok", "inaccurate", "failed", "pending")] == [2, 1, 1, 1]
    assert (cell.counted, cell.success_rate, cell.error_count) == (5, 0.4, 5)
    assert (cell.error_median, cell.error_worst) == (2, inf)
    assert (cell.margin_median, cell.margin_worst) == (2, -inf)
    assert (cell.partial, cell.done, cell.total) == (1, 7, 8)


def test_the_tail_is_on_the_bad_side(results):
    values = np.random.default_rng(0).lognormal(size=1000)
    cell = summarize(results(np.ones(1000), error=values, margin=values)).squeeze()
    assert cell.error_tail95.item() == pytest.approx(np.quantile(values, 0.95))
    assert cell.margin_tail99.item() == pytest.approx(np.quantile(values, 0.01))
    assert cell.margin_tail95_low < cell.margin_tail95 < cell.margin_tail95_high
    assert not cell.partial


@pytest.mark.parametrize(
    ("status", "values", "count", "median"),
    [
        ([1, 1, 6], [nan, nan, nan], 0, nan),
        ([1, 1, 1], [nan, 3, 5], 2, 4),
        ([6, 6, 6], [nan, nan, nan], 3, inf),
        ([5, 5, 5], [nan, nan, nan], 0, nan),
        ([1, 3, 3], [1, inf, inf], 3, inf),
    ],
    ids=["never applies", "sometimes applies", "all failed", "no applicable plant", "infinite"],
)
def test_missing_and_infinite_values(results, status, values, count, median):
    cell = summarize(results(status, error=values)).squeeze()
    np.testing.assert_equal([cell.error_count.item(), cell.error_median.item()], [count, median])


def test_assigned_poles_and_gain_limit_describe_the_gains(results):
    ds = results([1, 3, 1, 1, 6], n_assigned=[3, 2, 3, 3, 0], gain_limited=[True, False, False, False, True])
    cell = summarize(ds, []).squeeze()
    assert (cell.assigned_min, cell.assigned_max, cell.gain_limited_rate) == (2, 3, 0.25)


@pytest.mark.parametrize("piece", [10, 100, 350])
def test_pieces_chunks_and_selections_do_not_change_the_answer(results, monkeypatch, piece):
    rng = np.random.default_rng(2)
    ds = results(rng.integers(0, 7, (3, 3, 50)), error=rng.random((3, 3, 50)))
    original, whole = ds.copy(deep=True), summarize(ds)
    monkeypatch.setattr(samples, "REGION_DESIGNS", piece)
    xr.testing.assert_identical(summarize(ds.chunk(plant=20).transpose("plant", ...)), whole)
    one = summarize(ds.sel(case="case1", algorithm="method2"))
    assert one.error_median.item() == whole.error_median[1, 2]
    xr.testing.assert_identical(ds, original)
    assert all("long_name" in variable.attrs for variable in whole.data_vars.values())


def test_bad_input_is_named(results):
    ds = results([1], error=[1], margin=[1])
    with pytest.raises(StudyError, match=r'did you mean "error".*error, margin'):
        summarize(ds, "eror")
    with pytest.raises(StudyError, match="status"):
        summarize(ds[["error"]])
    with pytest.raises(StudyError, match="open_results"):
        summarize("results.zarr")
