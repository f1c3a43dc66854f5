import os
import time

import psutil
import pytest
import xarray as xr

import study

CONFIG = {
    "name": "trial",
    "seed": 3,
    "plants": 700,
    "metrics": "core",
    "keep_gains": True,
    "methods": ["refined", {"name": "dyadic", "q": "random"}, "output_locus"],
    "cases": [{"family": "gaussian", "n": [4, 6], "m": 2}],
}


@pytest.fixture
def config():
    return dict(CONFIG)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The store of an undisturbed run on one local worker."""
    out = tmp_path_factory.mktemp("reference") / "trial.zarr"
    study.run(CONFIG, out, workers=1, progress=False)
    return out


@pytest.fixture
def assert_same_bits():
    def check(store, expected, **selection):
        a, b = (xr.open_zarr(path).drop_vars("design_seconds") for path in (store, expected))
        a, b = a.load(), b.isel(selection).load()
        xr.testing.assert_equal(a, b)
        assert a.status.all()
        for name in a.data_vars:
            assert a[name].values.tobytes() == b[name].values.tobytes(), name

    return check


@pytest.fixture
def wait_until():
    def wait(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    return wait


@pytest.fixture
def spawn(tmp_path):
    """Starts processes, and ends those that a test leaves."""
    started = []

    def start(*command, **options):
        started.append(psutil.Popen([os.fspath(part) for part in command], cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            if process.poll() is None:
                process.kill()


PLUG_IN = '''
import os, signal, time
from dataclasses import replace
from pathlib import Path

from study.methods.state import dyadic

HERE = Path(__file__).parent


def deadly(request, options):
    if (request.plants.A[:, 0, 0, None] == [float(x) for x in (HERE / "deadly").read_text().split()]).any():
        os.kill(os.getpid(), signal.SIGKILL)
    return dyadic.design(request, options)


def gated(request, options):
    """Holds the larger plants back while the file `shut` exists, so that a fault falls in mid-run."""
    while request.plants.n > 4 and (HERE / "shut").exists():
        (HERE / "waiting").touch()
        time.sleep(0.02)
    return dyadic.design(request, options)


DEADLY = replace(dyadic.METHOD, design=deadly)
GATED = replace(dyadic.METHOD, design=gated, cost=1000.0)
'''


@pytest.fixture(scope="session")
def plug_in(tmp_path_factory):
    """A folder to put on PYTHONPATH, with the methods `deadly` and `gated`. Both give dyadic's gains."""
    folder = tmp_path_factory.mktemp("plug_in")
    (folder / "trial_methods.py").write_text(PLUG_IN)
    (info := folder / "trial_methods-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: trial-methods\nVersion: 1\n")
    points = "[polestudy.methods]\ndeadly = trial_methods:DEADLY\ngated = trial_methods:GATED\n"
    (info / "entry_points.txt").write_text(points)
    return folder
