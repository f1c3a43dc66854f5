import threading

import pytest

from study.base.errors import RunError
from study.store import open_results
from study.store.backends import folder_at
from study.store.claim import claim


def test_asking_about_the_lock_creates_nothing_and_turns_no_run_away(tmp_path):
    folder, ended = folder_at(tmp_path / "s"), threading.Event()
    assert not folder.is_in_use() and not folder.exists()

    def ask():
        while not ended.wait(0.0001):
            folder.is_in_use()

    asker = threading.Thread(target=ask)
    asker.start()
    try:
        for _ in range(100):
            with folder.locked():
                assert folder.is_in_use()
    finally:
        ended.set()
        asker.join()
    assert not folder.is_in_use()


def test_results_without_their_root_file_do_not_pass_to_another_study(tmp_path, make_study, fill):
    fill(tmp_path, make_study())
    (tmp_path / "zarr.json").unlink()
    with pytest.raises(RunError, match="--repair"):
        fill(tmp_path, make_study(seed=2))


@pytest.mark.parametrize("file", ["pole_error/c/0/1/2", "cond_controllability/c/0/1", "case/c/0"])
def test_a_lost_file_does_not_read_as_nan(tmp_path, make_study, fill, file):
    fill(tmp_path, make_study())
    (tmp_path / file).unlink()
    with pytest.raises(RunError, match=f"{file} is missing.*--repair"):
        open_results(tmp_path).load()


def test_dask_chunks_span_several_files(tmp_path, make_study):
    with claim(tmp_path, make_study(plants=2**22)) as taken:
        results = taken.results
        assert results.grid.length < 2**20
    assert open_results(tmp_path).pole_error.chunksizes["plant"] == (2**20,) * 4
