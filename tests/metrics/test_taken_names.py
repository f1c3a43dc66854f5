"""Built-in metrics whose names were free in earlier releases."""

import pytest

import study
from study.base.code import Functions
from study.config import load
from study.config.stored import restore

CONFIG = {"plants": 2, "methods": ["dyadic"], "cases": [{"n": 3, "m": 1}]}


def overshoot(loop):
    return 7.0


def test_a_users_metric_keeps_its_name_beside_the_newer_ones(tmp_path):
    config = CONFIG | {"metrics": [overshoot, "instability", "peak_state"]}
    ds = study.run(config, tmp_path / "s", workers=1, progress=False)
    assert (ds.overshoot == 7).all() and (ds.peak_state >= 1).all()
    with pytest.raises(study.StudyError, match="was a function of yours"):
        study.run(tmp_path / "s", plants=3, workers=1, progress=False)


def test_a_loaded_function_that_is_not_named_takes_no_place():
    found = load(CONFIG | {"metrics": "all"}, functions=Functions([overshoot]))
    assert found.protocol.is_built_in("overshoot")
    assert load(found.to_dict(), functions=Functions([overshoot])) == found


def test_in_an_older_store_the_name_is_the_users():
    stored = load(CONFIG | {"metrics": ["overshoot"]}).to_dict()
    assert restore(stored).protocol.is_built_in("overshoot")
    del stored["built_in"]
    assert not restore(stored).protocol.is_built_in("overshoot")
