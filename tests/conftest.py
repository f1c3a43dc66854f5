from pathlib import Path

import pytest
from distributed import Client
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--whole-audit", action="store_true", help="all of tests/audit, not a quick sample")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party plants in ../shared/data are absent")
    return folder


@pytest.fixture(scope="module")
def client():
    """A cluster of threads, which starts at once and sees what a test patches."""
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp"}
    dashboards = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, set_as_default=False, **settings, **dashboards) as client:
        yield client
