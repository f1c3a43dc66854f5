"""What a reader sees of labelled variants of one method, beside baselines and on several pole patterns."""

import re

import pytest

import study
from study.analysis.plot.overview import default_axis, overview
from study.analysis.report.views import numeric_coordinates
from tests.in_process import run_command

H2 = {"name": "robust", "label": "robust_h2", "objective": "h2"}
QUICK = {"name": "robust", "label": "quick", "starts": 1}
LABELS = ["robust", "robust_h2", "quick", "knv", "lqr"]
APART = "lqr assigns no poles, so it does not compete with the methods that do."


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("variants") / "variants.zarr"


@pytest.fixture(scope="module")
def patterns(store, client):
    cases = [
        {"n": 5, "m": 2, "poles": ["mixed", "real"]},
        {"n": 5, "m": 2, "poles": "circle", "timebase": "discrete"},
    ]
    config = {"seed": 1, "plants": 30, "methods": ["robust", H2, QUICK, "knv", "lqr"], "cases": cases}
    return study.run(config, store, client=client)


@pytest.fixture
def one_case(patterns):
    return patterns.isel(case=[0])


def rows(markdown):
    """Return the cells of each row of a table, by its label."""
    lines = [line for line in markdown.replace("*", "").splitlines() if line.startswith("|")]
    cells = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines[2:]]
    return {label: values for label, *values in cells}


def test_each_label_has_a_row_with_its_own_value(one_case):
    shown = rows(study.table(one_case, "gain_norm_2", statistic="mean", format="markdown"))
    assert sorted(shown) == sorted(LABELS)
    for label, (value,) in shown.items():
        mean = one_case["gain_norm_2"].sel(algorithm=label).values.mean()
        assert float(value) == pytest.approx(mean, rel=0.01)


def test_no_figure_runs_along_an_option_of_labelled_methods(one_case):
    assert default_axis(one_case) == "case"
    assert numeric_coordinates(one_case) == []


def test_naming_the_option_joins_the_labels_under_the_name_of_their_method(one_case):
    pair = one_case.sel(algorithm=["robust", "robust_h2", "knv"])
    assert sorted(rows(study.table(pair, "gain_norm_2", "objective", format="markdown"))) == ["knv", "robust"]
    legend = study.plot.against(pair, "objective", "gain_norm_2").legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["robust", "knv"]
    assert ",robust to robust_h2,value," in study.table(pair, "gain_norm_2", "objective", format="csv")


def test_the_joined_row_can_be_renamed_as_it_is_shown(patterns, store):
    options = "--by objective --method robust --method robust_h2 --name robust=Ours --format markdown"
    assert "| Ours |" in run_command(store.parent, "table", store.name, *options.split()).stdout


def test_a_note_says_why_lqr_does_not_win(one_case):
    text = study.table(one_case, "gain_norm_2", format="markdown")
    assert float(rows(text)["lqr"][0]) < float(rows(text)["robust_h2"][0])
    assert text.startswith("Methods that assign poles: robust_h2 wins") and APART in text
    latex = study.table(one_case, "gain_norm_2", format="latex")
    assert any(APART in line and not line.startswith("%") for line in latex.splitlines())
    assert "compete" not in study.table(one_case.drop_sel(algorithm="lqr"), "gain_norm_2")


@pytest.mark.parametrize("options", [[], ["--metric", "gain_norm_2"]])
def test_a_summary_has_that_note_too(patterns, store, options):
    printed = run_command(store.parent, "summarize", store.name, *options).stdout
    assert APART in " ".join(printed.split())


def test_the_default_figure_shows_every_pattern(patterns):
    titles = [axes.get_title("left") for axes in overview(patterns, "gain_norm_2", "median", None).axes]
    assert all(any(pattern in title for title in titles) for pattern in ("mixed", "real", "circle"))


@pytest.mark.parametrize("metric", ["stability_margin", "stability_radius"])
def test_distances_from_instability_are_not_comparable_across_timebases(patterns, metric):
    assert "not comparable" in study.table(patterns, metric, format="markdown")
    assert "not comparable" in study.table(patterns, metric, pool=True, format="markdown")
    assert "not comparable" not in study.table(patterns.isel(case=[2]), metric, format="markdown")


def test_the_report_does_not_overstate(patterns, tmp_path):
    study.report(patterns.sel(algorithm=["robust", "robust_h2", "knv"]), tmp_path / "report.html")
    text = re.sub(r"<[^>]*>", "", (tmp_path / "report.html").read_text())
    assert "robust_h2 optimises a measure related to the gain norm" in text
    assert "best stability radius (another method trails only on circle poles, discrete time)" in text
