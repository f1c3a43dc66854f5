import json
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

from study.base.errors import RunError
from study.engine.tasks.backlog import Backlog
from study.store import open_results, read_progress, read_study
from study.store.backends.disk import Disk
from study.store.claim import claim
from study.store.results import Span


def test_plain_xarray_reads_a_partial_store_without_a_warning(tmp_path, make_study, made_up_rows):
    asked = make_study(methods=["refined", "output_locus"])
    with claim(tmp_path / "s", asked) as taken, warnings.catch_warnings():
        study, results = taken.held, taken.results
        warnings.simplefilter("error")
        results.write([made_up_rows(study, Span(0, (1,), 9, 12))])
        ds = xr.open_zarr(tmp_path / "s").load()
        xr.testing.assert_equal(xr.open_zarr(tmp_path / "s", consolidated=False), ds)
    assert ds.status.dims == ("case", "algorithm", "plant")
    assert (ds.status.dtype, ds.gain_limited.dtype) == (np.int8, bool)
    assert ds.status.flag_meanings.split()[ds.status.flag_values.index(6)] == "failed"
    assert all("long_name" in ds[name].attrs for name in ds.variables)
    assert (ds.pole_error.better, ds.stability_margin.better) == ("smaller", "larger")
    assert ds.feedback.values.tolist() == ["state", "output"]
    assert {"family", "n", "m", "p", "pattern", "timebase", "problem", "feedback"} < set(ds.coords)
    assert ds.pole_error.sel(algorithm="output_locus")[0, 9:12].values.tolist() == [109, 110, 111]
    assert ((ds.status == 0) == ds.pole_error.isnull()).all()
    assert ds.pole_error.groupby("n").count(...).values.tolist() == [3]
    assert json.loads(ds.attrs["versions"])["zarr"] == zarr.__version__
    assert read_study(tmp_path / "s") == asked


def test_plant_numbers_survive_a_selection(tmp_path, make_study, fill):
    fill(tmp_path / "s", make_study())
    error = open_results(tmp_path / "s").pole_error[0, 0, 5:15].load()
    assert error.idxmax("plant") == 14


def test_missing_is_exactly_what_was_not_written(tmp_path, make_study, made_up_rows):
    with claim(tmp_path / "s", make_study()) as taken:
        study, results = taken.held, taken.results
        results.write([made_up_rows(study, Span(0, (0, 1), 8, 10))])
        results.write([made_up_rows(study, Span(0, (1,), 12, 16))])
        assert Backlog(study, results).spans(0, (0, 1), 8, 16) == [
            Span(0, (0, 1), 10, 12),
            Span(0, (0,), 12, 16),
        ]
        assert Backlog(study, results).spans(0, (1,), 8, 10) == []
        assert Backlog(study, results).spans(0, (0, 1), 16, 20) == [Span(0, (0, 1), 16, 20)]
    progress = json.loads(json.dumps(read_progress(tmp_path / "s")))
    assert (progress["done"], progress["total"], progress["methods"]["dyadic"]["done"]) == (8, 40, 6)
    status = xr.open_zarr(tmp_path / "s").status.values
    assert list(progress["counts"].values()) == np.bincount(status.ravel(), minlength=7).tolist()


@pytest.mark.parametrize("writes", [0, 1, 10, 11, 12, 20])
def test_status_never_runs_ahead_of_the_values(tmp_path, make_study, made_up_rows, monkeypatch, writes):
    write, allowed = Disk.write, [None] * writes

    def fail_in_time(self, *arguments):
        if not allowed:
            raise RunError("disk full")
        allowed.pop()
        write(self, *arguments)

    with claim(tmp_path / "s", make_study()) as taken:
        study, results = taken.held, taken.results
        monkeypatch.setattr(Disk, "write", fail_in_time)
        with pytest.raises(RunError):
            results.write([made_up_rows(study, Span(0, (0, 1), 0, 8))])
    ds = xr.open_zarr(tmp_path / "s").load()
    for name in (*study.protocol.metrics, "cond_controllability"):
        assert not ((ds.status != 0) & ds[name].isnull()).any()


def test_a_flipped_bit_is_caught_by_us_and_by_zarr(tmp_path, make_study, fill):
    fill(tmp_path / "s", make_study())
    file = tmp_path / "s/status/c/0/1/2"
    data = bytearray(file.read_bytes())
    data[-6] ^= 1
    file.write_bytes(data)
    with pytest.raises(RunError, match="status/c/0/1/2 is damaged"):
        read_progress(tmp_path / "s")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(tmp_path / "s").status.load()


def test_a_lost_file_is_not_papered_over(tmp_path, make_study, fill):
    fill(tmp_path / "s", make_study())
    (tmp_path / "s/pole_error/c/0/0/2").unlink()
    with pytest.raises(RunError, match="pole_error/c/0/0/2 is missing"):
        fill(tmp_path / "s", make_study(plants=24))


def test_larger_gains_can_be_added(tmp_path, make_study, fill):
    small, large = {"family": "gaussian", "n": 3, "m": 2}, {"family": "gaussian", "n": 7, "m": 3}
    fill(tmp_path / "s", make_study(keep_gains=True, cases=[small], plants=10))
    fill(tmp_path / "s", make_study(keep_gains=True, cases=[small, large]))
    gain = xr.open_zarr(tmp_path / "s").gain.values
    assert gain.shape == (2, 2, 20, 3, 7)
    assert (gain[1, 1, 17] == 1117 + np.arange(21).reshape(3, 7) / 64).all()
    assert (gain[0, 0, 9, :2, :3] == 9 + np.arange(6).reshape(2, 3) / 64).all()
    assert np.isfinite(gain[0]).sum() == 2 * 20 * 6


def test_few_plants_are_read_a_case_at_a_time_and_as_zarr_reads_them(tmp_path, make_study, made_up_rows):
    with claim(tmp_path / "s", make_study(methods=["refined", "dyadic", "knv"], plants=7)) as taken:
        taken.results.write([made_up_rows(taken.held, Span(0, (0, 2), 1, 7))])
    ours, plain = open_results(tmp_path / "s"), xr.open_zarr(tmp_path / "s")
    assert ours.pole_error.chunks[1] == (3,) and int(ours.pole_error.count()) == 12
    for name in plain:
        assert ours[name].dtype == plain[name].dtype
        np.testing.assert_array_equal(ours[name], plain[name])
    (tmp_path / "s/pole_error/c/0/2/0").unlink()
    with pytest.raises(RunError, match="missing"):
        ours.pole_error.load()
