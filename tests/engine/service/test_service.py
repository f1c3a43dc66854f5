import pytest

import study
from study.base.errors import StudyError
from study.config import load
from study.engine.service import client as service
from study.engine.service.submission import read_activity
from study.engine.tasks import envelope, plan
from study.engine.tasks.progress import Listener
from study.store import read_progress
from study.store.backends.disk import Disk


def test_a_short_study_passes_a_long_one(
    tmp_path, config, reference, client, wait_until, assert_same_bits, monkeypatch
):
    monkeypatch.setattr(plan, "TASK_SECONDS", 0.2)
    address, long, short = client.scheduler.address, tmp_path / "long", tmp_path / "short"
    service.submit(load(config, plants=10**6), long, address, Listener())
    try:
        with pytest.raises(StudyError, match="another run"):
            study.run(config, long, client=client)
        assert service.submit(load(config), short, address, Listener()) == 4200
        wait_until(lambda: not read_activity(short)["active"])
        assert read_activity(long)["active"]
    finally:
        assert service.cancel(long, address)
    assert read_progress(long)["done"]
    assert_same_bits(short, reference)
    assert not service.cancel(short, address)
    assert service.submit(load(config), short, address, Listener()) == 0


def test_a_run_says_first_that_it_writes_for_its_workers(tmp_path, config, client, monkeypatch, capsys):
    monkeypatch.setattr(Disk, "is_writable", lambda self: False)
    study.run(config, tmp_path / "s", plants=10, client=client)
    assert "written through this client" in capsys.readouterr().err.splitlines()[0]


def test_another_version_in_mid_run(tmp_path, config, client, monkeypatch):
    class Upgrade(Listener):
        def advance(self, done, total):
            monkeypatch.setattr(envelope, "_version", lambda: "99")

    monkeypatch.setattr(plan, "design_cost", lambda *_: 0.02)
    with pytest.raises(StudyError, match=r"a worker that joined the cluster has polestudy .*, not 99"):
        study.run(config, tmp_path / "s", client=client, progress=Upgrade())
