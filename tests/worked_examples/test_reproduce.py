import json
from dataclasses import replace

import numpy as np
import pytest

import study
from study.cli import main
from study.worked_examples.check import Check


def reproduce(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", *arguments])
    return stop.value.code, *capsys.readouterr()


def test_every_example_passes(capsys):
    code, out, _ = reproduce(capsys)
    assert "FAIL" not in out
    assert code == 0
    assert "9 of 9 examples pass" in out
    assert out.count("Erratum:") == 9
    assert max(map(len, out.splitlines())) <= 80


def test_a_slightly_wrong_gain_fails(capsys, monkeypatch):
    place = study.place

    def wrong(*arguments, **options):
        design = place(*arguments, **options)
        return replace(design, gain=design.gain * (1 + 1e-7))

    monkeypatch.setattr(study, "place", wrong)
    code, out, err = reproduce(capsys, "--json")
    fields = json.loads(out)
    assert (code, fields["passed"]) == (1, False)
    spared = [example["name"] for example in fields["examples"] if example["passed"]]
    assert spared == ["thesis-2-1", "output-feedback-baseline"]
    assert "thesis-3-1" in err


def test_an_example_that_raises_fails_alone(capsys, monkeypatch):
    monkeypatch.setattr(study, "follow_model", lambda *_, **__: 1 / 0)
    code, out, _ = reproduce(capsys)
    assert code == 1
    assert "FAIL  ZeroDivisionError" in out
    assert "8 of 9 examples pass" in out


@pytest.mark.parametrize("ours", [[1, np.nan], [1], 1, []])
def test_nan_or_another_shape_never_passes(ours):
    assert not Check("x", ours, [1, 1]).passed
