import csv
import json
import shutil
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr

from study.base.errors import RunError
from study.cli import main
from study.config import load
from study.store import read_study
from study.store.claim import claim

CONFIG = """
name = "small"
seed = 3
plants = 40
metrics = "core"
methods = ["refined", { name = "dyadic", label = "mine" }, "output_locus"]

[[cases]]
family = "gaussian"
n = 5
m = 2
"""


def spawn(*arguments, cwd=None):
    return subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "small.toml").write_text(CONFIG)
    done = spawn("-m", "study", "run", "small.toml", "--workers", "1", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done


@pytest.fixture
def store(first_run):
    return first_run[0] / "small.zarr"


@pytest.fixture
def cli(capsys):
    def call(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        assert stop.value.code == code, captured.err
        return captured

    return call


def test_help_loads_nothing_heavy():
    done = spawn("-X", "importtime", "-m", "study", "--help")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "summarize" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "xarray", "numba", "dask"}


def test_version(cli):
    assert cli("--version").out == f"polestudy {version('polestudy')}\n"


def test_run_prints_the_summary_and_keeps_progress_apart(first_run, store, cli):
    _, done = first_run
    assert done.stdout == cli("summarize", store).out
    assert "120 of 120" in done.stderr
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_status_and_summary_agree_with_the_store(store, cli):
    ds = xr.open_zarr(store)
    progress = json.loads(cli("status", store, "--json").out)
    assert (progress["done"], progress["total"]) == (120, 120)
    assert "120 of 120" in cli("status", store).out
    rows = list(csv.DictReader(cli("summarize", store, "--format", "csv").out.splitlines()))
    assert int(rows[1]["count_ok"]) == (ds.status.sel(algorithm="mine") == 1).sum()
    assert float(rows[1]["gain_norm_2_median"]) == pytest.approx(np.median(ds.gain_norm_2[0, 1].values))


@pytest.mark.parametrize("format", ["table", "csv", "json", "markdown", "latex"])
def test_an_unfinished_store_is_marked(first_run, tmp_path, cli, format):
    with claim(tmp_path / "new.zarr", load(first_run[0] / "small.toml")):
        pass
    printed = cli("summarize", tmp_path / "new.zarr", "--metric", "pole_error", "--format", format)
    assert "partial" in printed.out
    assert "0 of 120" in printed.err


@pytest.mark.parametrize("method", ["refined", "mine", "output_locus"])
def test_replay_explains_the_stored_design(store, cli, method):
    arguments = ("replay", store, "--case", 0, "--method", method, "--plant", 7)
    design = json.loads(cli(*arguments, "--json").out, parse_constant=pytest.fail)
    stored = xr.open_zarr(store).sel(algorithm=method).isel(case=0, plant=7).compute()
    assert (design["case"], design["metrics"]["pole_error"]) == (stored.case, stored.pole_error)
    assert np.linalg.norm(design["gain"]) == pytest.approx(stored.gain_norm_fro.item())
    assert f"Status: {design['status']}" in cli(*arguments).out


def test_printed_configs_load(store, tmp_path, cli):
    for source, expected in (("quickstart", load("quickstart")), (store, read_study(store))):
        (tmp_path / "copy.toml").write_text(cli("config", source).out)
        assert load(tmp_path / "copy.toml") == expected


def test_list_has_a_line_for_each_name(cli):
    names = [line.split()[0] for line in cli("list").out.splitlines() if line.startswith(" ")]
    assert {"dyadic", "cascade", "shifted", "sensitivity_peak", "quickstart"} <= set(names)
    assert names.count("pole_error") == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run quikstart", "quickstart"),
        ("run quickstart --plants 0", "plants"),
        ("run quickstart --workers 0", "workers"),
        ("config quikstart", 'did you mean "quickstart"'),
        ("status absent.zarr", "absent.zarr: no such store"),
        ("summarize .", "something other"),
        ("summarize STORE --metric pole_eror", "cond_eigenvectors"),
        ("summarize STORE --format xml", "markdown"),
        ("replay STORE --case 1 --method mine --plant 0", "case"),
        ("replay STORE --case 0 --method mien --plant 0", 'did you mean "mine"'),
        ("replay STORE --case 0 --method mine --plant 40", "0 to 39"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(store, cli, tmp_path, monkeypatch, command, message):
    monkeypatch.chdir(tmp_path)
    printed = cli(*(store if word == "STORE" else word for word in command.split()), code=2)
    assert message in printed.err
    assert not printed.out
    assert not list(tmp_path.iterdir())


def test_a_damaged_store_is_a_fault(store, tmp_path, cli):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    (copy / "pole_error/c/0/0/0").write_bytes(b"not what was written")
    assert "damaged" in cli("summarize", copy, code=1).err


@pytest.mark.parametrize(
    ("fault", "code", "message"), [(RunError("lost"), 1, "lost"), (KeyboardInterrupt(), 130, "resumes")]
)
def test_exit_codes_of_a_run_that_stops(cli, monkeypatch, fault, code, message):
    def stop(*_, **__):
        raise fault

    monkeypatch.setattr("study.engine.run.run", stop)
    assert message in cli("run", "quickstart", code=code).err
