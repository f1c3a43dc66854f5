import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

import study
from study.api.place import DEFAULT_METHOD
from study.base.errors import StudyError
from study.cli import main
from study.cli.place.nearness import in_words
from study.methods import METHODS

PLANT = {"A": [[1, -1], [2, 4]], "B": [2, 0], "C": [0, 1]}
CHAIN = {"A": np.eye(4, k=1).tolist(), "B": [[1, 0], [1, 0], [0, 1], [0, 1]], "C": np.eye(2, 4).tolist()}
FIXED_MODE = {"A": [[1, 0], [0, -7]], "B": [1, 0]}


@pytest.fixture
def place(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(plant, *arguments, before=()):
        (tmp_path / "rig.json").write_text(json.dumps(plant))
        with pytest.raises(SystemExit) as stop:
            main(["place", *before, "rig.json", *arguments])
        return stop.value.code, *capsys.readouterr()

    return call


def test_json_has_the_gain_of_the_thesis(place):
    code, out, _ = place(PLANT, "--poles", "-3,-5", "--json")
    fields = json.loads(out)
    assert (code, fields["status"], fields["method"]) == (0, "ok", DEFAULT_METHOD)
    assert np.allclose(fields["gain"], [[6.5, 15.25]])
    assert np.allclose(fields["poles"], [[-3, 0], [-5, 0]])
    assert fields["metrics"]["pole_error"] < 1e-12


def test_text_has_every_digit_of_the_gain(place):
    _, out, _ = place(CHAIN, "--poles", "-1.1,-2.3,-0.7+1i,-0.7-1i", "--method", "dyadic")
    rows = out.split("u = -K x\n")[1].split("\n\n")[0].splitlines()
    printed = {float(word) for row in rows if "column" not in row for word in row.split()}
    gain = study.place(CHAIN["A"], CHAIN["B"], [-1.1, -2.3, -0.7 + 1j, -0.7 - 1j], "dyadic").gain
    assert printed == set(gain.flat)
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize(
    ("plant", "arguments", "source"),
    [
        (PLANT | {"poles": [-1, -2]}, ["--poles=-3,-4"], "--poles"),
        (PLANT | {"poles": [-1, -2]}, [], "the file"),
        (PLANT | {"poles": [-1, -2]}, ["--problem", "integral"], "the shifted pattern"),
        (PLANT, ["--dt", "0.1"], "the shifted pattern"),
        (FIXED_MODE, [], "the shifted pattern"),
    ],
)
def test_says_where_the_poles_come_from(place, plant, arguments, source):
    code, out, _ = place(plant, *arguments)
    assert code == 0
    assert f"Desired poles: from {source}" in out
    assert "The loop is stable" in " ".join(out.split())


def test_observer_and_compensator(place):
    fields = json.loads(place(PLANT, "--problem", "observer", "--poles", "-3,-5", "--json")[1])
    assert np.allclose(np.poly(PLANT["A"] - np.array(fields["gain"]) @ [PLANT["C"]]), [1, 8, 15])
    _, out, _ = place(PLANT, "--problem=compensator", "--poles=-1,-2", "--observer-poles=-7,-8", "--json")
    assert np.allclose(sorted(np.array(json.loads(out)["poles"])[:, 0]), [-8, -7, -2, -1])


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [(["--poles=-0.1,-0.7", "--tolerance=1e-30"], "inaccurate"), (["--poles=1,-2"], "not stable")],
)
def test_a_poor_design_warns(place, arguments, warning):
    code, _, err = place(PLANT, *arguments)
    assert code == 0
    assert err.count("warning: ") == 1
    assert warning in err


@pytest.mark.parametrize(
    ("plant", "arguments", "message"),
    [
        (FIXED_MODE, ["--poles=-1,-2"], "the mode at -7 cannot be moved"),
        (FIXED_MODE | {"A": [[1, 0], [0, 7]]}, ["--poles=-1+1j"], "lacks its conjugate"),
        (PLANT, ["--method=dyadik"], 'did you mean "dyadic"'),
        (PLANT, ["--option=dt=1"], 'unknown "dt"'),
        (PLANT, ["--option=q"], "KEY=VALUE"),
        (PLANT, ["--method=all", "--option=nonsense=1"], 'unknown "nonsense"'),
        (PLANT, ["--method=all", "--tolerance=2"], "--tolerance"),
        (PLANT, ["--problem=observe"], 'did you mean "observer"'),
        (PLANT, ["--dt=-1"], "--dt"),
        (PLANT, ["--plot", "missing/a.png"], "no folder"),
        (PLANT, ["--plot", "a.txt"], "must end in"),
        (PLANT | {"D": 1}, ["--method=output_locus"], "has a non-zero D"),
        (PLANT | {"D": [1, 2]}, ["--problem=compensator"], "D: is 1 x 2"),
    ],
)
def test_refusals(place, plant, arguments, message):
    code, out, err = place(plant, *arguments)
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("problem", ["feedback", "observer"])
def test_feedthrough_is_harmless_where_it_cannot_move_poles(place, problem):
    assert place(PLANT | {"D": 1}, "--problem", problem)[0] == 0


def test_all_ranks_every_method(place, monkeypatch):
    def refuse(*_):
        raise StudyError("needs an extra")

    monkeypatch.setitem(METHODS._loaded, "refined", replace(METHODS["refined"], check=refuse))
    arguments = ["--poles=-1,-2,-3,-4", "--method=all", "--option", "q=1,2"]
    methods = json.loads(place(CHAIN, *arguments, "--json")[1])["methods"]
    by_name = {entry["method"]: entry for entry in methods}
    assert sorted(name for name in by_name if not name.startswith("robust:")) == sorted(
        set(METHODS) - {"given"}
    )
    assert (by_name["refined"]["gain"], by_name["refined"]["reason"]) == (None, "needs an extra")
    assert np.allclose(*np.array(by_name["dyadic"]["gain"]) * [[2], [1]])
    merits = [
        (
            entry["method"] == "lqr",
            ["ok", "inaccurate", "unstable"].index(entry["status"]),
            float(entry["metrics"]["cond_eigenvectors"]),
        )
        for entry in methods
        if entry["rank"]
    ]
    assert merits == sorted(merits)
    out = place(CHAIN, *arguments)[1]
    assert "2 of 4" in next(line for line in out.splitlines() if line.startswith("output_locus*"))
    assert "refined (not_applicable): needs an extra" in out


@pytest.mark.parametrize(
    ("before", "after", "name"),
    [
        ([], ["--plot"], "rig-dyadic.png"),
        (["--plot"], [], "rig-dyadic.png"),
        ([], ["--plot", "mine.png", "--json"], "mine.png"),
    ],
)
def test_plot_is_saved(place, tmp_path, before, after, name):
    code, _, err = place(PLANT, "--method=dyadic", *after, before=before)
    assert code == 0
    assert name in err
    assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_the_default_name_of_a_plot_has_no_colon(place, tmp_path):
    code, _, _ = place(PLANT, "--method=robust:gain_norm", "--plot")
    assert code == 0
    assert (tmp_path / "rig-robust-gain_norm.png").exists()


def test_move_order_and_none(place):
    code, out, _ = place(PLANT, "--poles=-1", "--move", "3", "--json")
    assert code == 0 and np.allclose(json.loads(out)["poles"], [[-1, 0], [2, 0]])
    assert "needs --poles" in place(PLANT, "--move", "slowest")[2]
    assert "Ac, of the controller dz/dt" in place(PLANT, "--poles=-1,-2,-3", "--order", "1")[1]
    fields = json.loads(place(CHAIN, "--poles", "none", "--json")[1])
    assert (fields["method"], fields["targets"]) == ("output_complete", [])


def test_a_fragile_loop_gets_advice_that_helps(place):
    rng = np.random.default_rng(3)
    plant = {"A": rng.normal(size=(6, 6)).tolist(), "B": (rng.normal(size=(6, 2)) * [1, 0.01]).tolist()}
    _, out, said = place(plant, "--json")
    assert "fragile" in said and "--option objective=sensitivity_peak" in said
    _, better, said = place(plant, "--json", "--option", "objective=sensitivity_peak")
    peaks = [json.loads(text)["metrics"]["sensitivity_peak"] for text in (out, better)]
    assert peaks[1] < peaks[0] / 2 and "objective=sensitivity_peak" not in said
    ranked = {
        row["method"]: row for row in json.loads(place(plant, "--method", "all", "--json")[1])["methods"]
    }
    assert ranked["robust:sensitivity_peak"]["metrics"]["sensitivity_peak"] == peaks[1]
    assert place(plant, "--method", "robust:gain_norm")[0] == 0


def test_h2_is_advised_where_it_removes_the_fault(place):
    rng = np.random.default_rng(14)
    plant = {"A": rng.normal(size=(4, 4)).tolist(), "B": rng.normal(size=(4, 2)).tolist()}
    poles = "--poles=-1,-2,-3,-4"
    assert "--option objective=h2" in place(plant, poles)[2]
    assert "its sensitivity peak" not in place(plant, poles, "--option", "objective=h2")[2]
    ranked = json.loads(place(plant, poles, "--method", "all", "--json")[1])["methods"]
    assert "robust:h2" in [row["method"] for row in ranked]


def test_the_current_estimator(place, tmp_path):
    asked = ("--problem", "observer", "--poles", "0.1,0.2", "--estimator", "current")
    code, out, _ = place(PLANT | {"dt": 1}, *asked, "--json")
    A, C, L = np.array(PLANT["A"]), np.array([PLANT["C"]]), np.array(json.loads(out)["gain"])
    assert code == 0 and np.allclose(np.sort(np.linalg.eigvals(A - L @ C @ A)), [0.1, 0.2])
    assert "z = w + L (y - C w)" in place(PLANT | {"dt": 1}, *asked)[1]
    assert '--estimator: "current" is for a discrete plant' in place(PLANT, *asked)[2]
    assert "--estimator: applies only to" in place(PLANT | {"dt": 1}, *asked[2:])[2]


def test_an_option_goes_to_the_function_and_the_files_E_to_the_plant(place, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import study\n\n\ndef mine(A, B, poles, **options):\n"
        "    assert options == {'order': 3}\n    return study.place(A, B, poles).gain\n"
    )
    words = ("--poles", "-3,-5", "--load", "mine.py", "--method", "mine", "--option", "order=3", "--json")
    code, out, _ = place(PLANT | {"E": [[2, 0], [0, 1]]}, *words)
    fields = json.loads(out)
    assert (code, fields["status"]) == (0, "ok")
    assert np.allclose(fields["gain"], study.place(PLANT["A"], PLANT["B"], [-3, -5], E=[[2, 0], [0, 1]]).gain)


def test_a_sampled_plant_with_a_pattern_is_saved(place):
    assert place(PLANT, "--sample-time", "0.1", "--poles", "deadbeat", "--out", "k.npz")[0] == 0
    saved = np.load("k.npz")
    A, B, *_ = scipy.signal.cont2discrete((np.array(PLANT["A"]), np.array([[2], [0]]), np.eye(2), 0), 0.1)
    assert saved["dt"] == 0.1 and np.array_equal(saved["Dc"], saved["K"])
    np.testing.assert_allclose(np.linalg.matrix_power(A - B @ saved["K"], 2), 0, atol=1e-10)
    assert "only in discrete time" in place(PLANT, "--poles", "deadbeat")[2]


@pytest.mark.parametrize("name", ["JE1", "AGS"])
def test_targets_that_are_the_fault_get_advice_that_works(place, shared_data, name):
    listed = json.loads((shared_data / "compleib.json").read_text())["plants"]
    plant = next({key: each[key] for key in "AB"} for each in listed if each["name"] == name)
    _, out, said = place(plant, "--json")
    said, before = " ".join(said.split()), json.loads(out)["metrics"]["gain_norm_2"]
    assert "the desired poles are the cause" in said and "objective" not in said
    better = json.loads(place(plant, "--json", *shlex.split(said.partition(": try ")[2]))[1])
    assert better["status"] == "ok" and better["metrics"]["gain_norm_2"] < before / 100


def test_a_large_loop_goes_without_the_slow_metrics(place):
    plant = {"A": np.diag(-np.arange(1.0, 62)).tolist(), "B": [1] * 61}
    arguments = "--move", "slowest", "--poles=-1.5"
    assert "Above 60 states" in place(plant, *arguments)[1]
    metrics = json.loads(place(plant, *arguments, "--json")[1])["metrics"]
    assert "disk_margin" in metrics and "peak_state" not in metrics


def test_it_says_how_near_the_design_is_to_the_best(place):
    def said(plant, *arguments):
        return " ".join(place(plant, *arguments)[1].split())

    square, poles = {"A": [[0, 0], [0, 0]], "B": [[1, 0], [0, 1]]}, "--poles=-3,-4"
    least = said(square, poles, "--option", "objective=gain_norm")
    assert "norm, 5.00, is within 0.1% of the best possible" in least
    assert "condition number, 2.00, is within 0.1% of the best possible" in said(square, poles)
    assert "times the best possible" in said(CHAIN, "--poles=-1,-2,-3,-4", "--method", "dyadic")
    assert "best possible" not in said(CHAIN, "--method", "lqr")
    assert "best possible" not in said(CHAIN, "--poles=-1,-2,-3,-4.1", "--tolerance", "1e-25")
    assert json.loads(said(square, poles, "--json"))["metrics"]["cond_frobenius_bound"] == 2


@pytest.mark.parametrize(
    ("ratio", "words"),
    [(1, "within 0.1%"), (1.0101, "within 2%"), (1.121, "within 13%"), (1.61, "at most 1.7 times")],
)
def test_the_distance_from_the_best_is_rounded_upward(ratio, words):
    assert in_words(ratio).startswith(words)
