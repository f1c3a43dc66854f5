"""What `study place` says beside a value that is missing or could mislead."""

import json
import re

import pytest

from study.cli import main

PLANT = {"A": [[0, 1], [-4, -0.4]], "B": [0, 1], "C": [1, 0]}
SAMPLED = "perturbs the entries of the sampled matrices"


@pytest.fixture
def place(tmp_path, capsys):
    def call(*arguments):
        """Return the standard output and error, each on one line."""
        path = tmp_path / "rig.json"
        path.write_text(json.dumps(PLANT))
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["place", str(path), *arguments])
        return [" ".join(text.split()) for text in capsys.readouterr()]

    return call


def test_the_overshoot_of_a_ringing_loop_is_printed_with_its_reason(place):
    out, _ = place("--problem", "integral", "--poles=-1e-6+2j,-1e-6-2j,-1")
    assert "settling_time NaN the response oscillates for too many periods" in out


def test_a_method_that_assigns_no_poles_has_no_pole_error(place):
    assert "pole_error NaN the method assigns no poles" in place("--method", "lqr")[0]
    assert re.search(
        r"No true pole error for [^:]*lqr[^:]*: the method assigns no", place("--method", "all")[0]
    )


def test_a_method_that_ignores_the_desired_poles_is_ranked_last(place):
    asked = "--method", "all", "--poles=-10,-11"
    ranked = [row for row in json.loads(place(*asked, "--json")[0])["methods"] if row["rank"]]
    state_feedback = [row for row in ranked if row["feedback"] == "state"]
    best_conditioned = min(state_feedback, key=lambda row: row["metrics"]["cond_eigenvectors"])
    assert ranked[-1]["method"] == best_conditioned["method"] == "lqr"
    assert "Listed last for ignoring the desired poles: lqr." in place(*asked)[0]
    assert "Listed last" not in place("--method", "all", "--poles", "none")[0]


def test_the_instability_of_a_discrete_loop_has_its_note_once(place):
    fast = "--sample-time", "0.001", "--poles=0.999,0.998"
    out, err = place(*fast)
    assert SAMPLED in out and SAMPLED not in err
    assert SAMPLED in place(*fast, "--json")[1]
    assert SAMPLED not in " ".join(place("--poles=-1,-2"))


def test_continuous_poles_with_a_sample_time_give_one_warning(place):
    err = place("--sample-time", "0.1", "--poles=-1,-2")[1]
    assert err.count("not stable in discrete time") == 1
    assert "exp(s * dt)" in err
