"""The published figures are those of the stored summary, and the checks behind them can fail."""

import importlib
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from study.config import load
from study.inference.intervals import Estimate, rate

ROOT = Path(__file__).resolve().parents[1]
FOLDER = Path("benchmarks", "comparison")
CALL = re.compile(r"\{\{ (.*?) \}\}")
# These name a confidence level, a threshold or a page. They are not results.
NO_RESULT = re.compile(r"95% interval|within 1%|\(\S+\.md\S*\)")


def check(root):
    return subprocess.run(
        [sys.executable, root / FOLDER / "publish.py", "--check"], capture_output=True, text=True
    )


def templates():
    return {path.name: path.read_text(encoding="utf-8") for path in (ROOT / FOLDER).glob("*.md")}


@pytest.fixture(scope="module")
def script():
    """Return a function that imports one of the scripts. Their plain names are forgotten afterwards."""
    pytest.importorskip("slycot")
    names = [path.stem for path in (ROOT / FOLDER).glob("*.py")]
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / FOLDER)
        for name in names:
            patch.delitem(sys.modules, name, raising=False)
        yield importlib.import_module
        for name in names:
            sys.modules.pop(name, None)


def test_the_pages_match_the_summary_and_a_changed_figure_is_noticed(tmp_path):
    assert check(ROOT).returncode == 0, check(ROOT).stderr
    for folder in (FOLDER, "docs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (tmp_path / "README.md").write_text(re.sub(r"\d%", "77%", readme, count=1), encoding="utf-8")
    assert "README.md differs" in check(tmp_path).stderr


def test_no_result_is_typed_into_a_template():
    for name, text in templates().items():
        words = NO_RESULT.sub("", CALL.sub("", text))
        assert not re.findall(r"\d%|\d\.\d+|\d times|\d ms", words), name


def test_the_summary_holds_only_figures_that_a_page_shows():
    summary = json.loads((ROOT / FOLDER / "summary.json").read_text(encoding="utf-8"))
    assert set(summary) <= set(CALL.findall("".join(templates().values())))


def test_every_claim_is_made_by_a_page_and_every_made_claim_exists(script):
    made = set(re.findall(r"claim\('(\w+)'\)", "".join(templates().values())))
    assert made == {name for name in vars(script("claims").Claims) if not name.startswith("_")}


def test_the_studies_are_valid_and_count_each_benchmark_plant_once(script, tmp_path):
    A = [[0, 1], [2, 0]]
    plants = [
        {"name": "first", "A": A, "B": [[1, 0], [0, 1]], "C": [[1, 0]]},
        {"name": "other outputs", "A": A, "B": [[1.0, -0.0], [0.0, 1.0]], "C": [[0, 1]]},
        {"name": "other inputs", "A": A, "B": [[1, 0], [1, 1]]},
        {"name": "one input", "A": A, "B": [[0], [1]]},
    ]
    path = tmp_path / "plants.json"
    path.write_text(json.dumps({"plants": plants}))
    resolved = {name: load(config) for name, config in script("studies").studies(path, seed=5).items()}
    assert [case.label for case in resolved["benchmark_shifted"].cases] == ["first", "other inputs"]
    assert {each.protocol.seed for each in resolved.values()} == {5}

    script("evaluate")
    for contest in script("contests").all_contests():
        name, _, case = contest.place.partition(":")
        assert {contest.a, contest.b} <= {method.label for method in resolved[name].method_specs}
        assert not case or case in [each.label for each in resolved[name].cases]


def test_two_seeds_agree_up_to_sampling_error_and_no_further(script):
    agree = script("seeds").agree
    hits = np.random.default_rng(0).binomial(1000, 0.3, (2000, 2))
    false_alarms = [not agree(rate(int(a), 1000), rate(int(b), 1000), figures=1) for a, b in hits]
    assert 0.03 < np.mean(false_alarms) < 0.07
    assert not agree(rate(300, 1000), rate(400, 1000), figures=100)
    assert not agree(rate(1000, 1000), rate(970, 1000), figures=100)
    assert not agree(Estimate(), rate(1, 2), figures=100)
    assert agree(rate(0, 100), rate(0, 100), figures=100)
