import json
from dataclasses import replace

import numpy as np
import pytest

from study import Design
from study.cli.design_text import design_json, design_text


@pytest.fixture
def design():
    n = 12
    return Design(
        A=np.arange(n * n).reshape(n, n) + 0.125,
        B=np.ones((n, 1)),
        C=np.eye(n),
        gain=np.ones((1, n)),
        targets=np.array([-1 + 2j, -1 - 2j]),
        poles=np.array([-1.5 + 2j, -1.5 - 2j, *range(n - 2)]),
        status="unstable",
        _measure=lambda: {"sensitivity_peak": np.inf, "cond_transform": np.nan},
        details={"blocks": np.array([7, 5]), "dual": np.True_},
        reason="A free pole is unstable.",
    )


def test_text_fits_and_shows_every_entry(design):
    text = design_text(design, "title", 80)
    assert max(map(len, text.splitlines())) <= 80
    assert {f"{entry:g}" for entry in design.A.flat} <= set(text.split())
    assert ["-1+2j", "-1.5+2j", "0.500"] in [line.split() for line in text.splitlines()]
    assert text.count("(not assigned)") == 10
    assert design.reason in text


def test_json_is_strict(design):
    fields = json.loads(design_json(design), parse_constant=pytest.fail)
    assert fields["metrics"] == {"sensitivity_peak": "Infinity", "cond_transform": None}
    assert fields["targets"] == [[-1, 2], [-1, -2]]
    assert fields["details"] == {"blocks": [7, 5], "dual": True}


def test_a_design_without_a_gain(design):
    failed = replace(design, gain=design.gain * np.nan, status="failed")
    assert json.loads(design_json(failed))["gain"] is None
    assert "true pole" not in design_text(failed, "title", 80)
