"""The two promises, held against the record of each release. Only the public interface is used here."""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest

import study
from tests.released import record

HERE = Path(__file__).parent
# What depends on the machine's LAPACK.
LAPACK_METHODS = ["scipy_yt"]
# How far two releases may differ, by the accuracies in docs/metrics.md. Gains and statuses may not.
ACCURACY = {"pole_error_eig": None, "gain": 0, "status": 0, "disk_margin": 1e-3}


@pytest.fixture(params=sorted(path.stem for path in HERE.glob("*.json")))
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((HERE / f"{release}.json").read_text())


@pytest.fixture
def values(release):
    with np.load(HERE / f"{release}.npz") as file:
        return dict(file)


@pytest.fixture
def store(release, tmp_path):
    with tarfile.open(HERE / f"{release}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    return tmp_path / "s.zarr"


def verify(store):
    command = [sys.executable, "-m", "study", "verify", store, "--json", "--sample", "100000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def test_the_store_opens_with_every_value(store, values, interface):
    ds = study.open_results(store).load()
    assert {1, 2, 3, 5, 6} <= set(values["status"].flat)
    for name, expected in values.items():
        assert list(ds[name].dims) == interface["dimensions"][name]
        np.testing.assert_array_equal(ds[name].values.tolist(), expected, err_msg=name)
    assert ds.attrs.items() >= interface["attributes"].items()


def test_the_store_verifies(store, values):
    verdict = verify(store)
    by_function = values["status"][:, 0].size
    assert (verdict["ok"], verdict["sampled"]) == (True, values["status"].size - by_function)
    assert list(verdict["skipped"]) == ['method "damper"']


def test_the_store_extends_and_the_same_seed_gives_the_same_gains(store, values, tmp_path):
    config = record.config_in(tmp_path)
    more = {
        "plants": 8,
        "methods": [*config["methods"], {"name": "refined", "label": "again"}],
        "cases": [*config["cases"], {"n": 7, "m": 3}],
    }
    grown = study.run(config | more, store, workers=1, progress=False).load()
    fresh = study.run(config | more, tmp_path / "fresh.zarr", workers=1, progress=False).load()
    assert grown.status.all() and grown.status.shape == tuple(np.add(values["status"].shape, (1, 1, 2)))
    for name in set(values) & set(grown.data_vars) - {"design_seconds"}:
        np.testing.assert_array_equal(grown[name][*map(slice, values[name].shape)], values[name], name)
        a, b = (ds.drop_sel(algorithm=LAPACK_METHODS)[name] for ds in (grown, fresh))
        if (tolerance := ACCURACY.get(name, 2e-6)) is not None:
            np.testing.assert_allclose(a, b, rtol=tolerance, err_msg=name)


def test_names_and_signatures(interface):
    assert set(interface["names"]) <= set(study.__all__)
    assert set(interface["design"]) <= set(dir(study.place([[0, 1], [0, 0]], [0, 1], [-1, -2])))
    today = record.signatures()
    for name, released in interface["signatures"].items():
        positional = [p for p in released if "POSITIONAL" in p[1]]
        assert today[name][: len(positional)] == positional, name
        assert all(p in today[name] for p in released), name
        assert all(p in released or p[2] is not None or p[1].startswith("VAR") for p in today[name]), name


def test_commands_and_flags(interface):
    today = record.flags()
    for name, released in interface["flags"].items():
        arguments, options = today[name]["arguments"], today[name]["options"]
        assert len(arguments) >= len(released["arguments"]) and sum(arguments) <= sum(released["arguments"])
        assert released["options"].keys() <= options.keys(), name
        assert all(released["options"].get(flag) for flag, required in options.items() if required), name


def test_json_keys(store, interface):
    today = record.json_keys(store.parent)
    for name, released in interface["json"].items():
        assert set(released) <= set(today[name]), name
