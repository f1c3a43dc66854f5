import os

import pytest

from study.base import files
from study.store.backends import folder_at


def held_by_a_reader(monkeypatch, times):
    """As on Windows."""
    refusals, replace = [PermissionError(13, "Access is denied")] * times, os.replace

    def refuse(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", refuse)


def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    held_by_a_reader(monkeypatch, 3)
    with folder_at(tmp_path).locked() as owned:
        owned.write("a/b", b"new")
        assert owned.read("a/b") == b"new"


def test_a_lasting_refusal_keeps_the_old_file_and_leaves_no_draft(tmp_path, monkeypatch):
    (target := tmp_path / "a").write_text("old")
    held_by_a_reader(monkeypatch, 1000)
    monkeypatch.setattr(files, "BUSY_SECONDS", 0.05)
    with pytest.raises(PermissionError), files.drafted(target) as draft:
        draft.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
