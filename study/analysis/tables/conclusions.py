"""The verdicts of a table, as marks in its cells and as the sentences that come before it."""

from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import labels
from study.analysis.read.short_labels import short_labels
from study.analysis.read.studies import has_fixed_controller
from study.analysis.stats.leagues import NO_POLES, OUTPUT, STATE, leagues
from study.analysis.stats.significance import MOSTLY_FAILS, TIE, Verdicts, mostly_fails
from study.analysis.stats.summary import RATES, UNSTABLE
from study.analysis.stats.verdict_text import where
from study.analysis.tables.marks import BEST, FAILS, TIED
from study.base.plants import Array, Mask
from study.base.wording import listed
from study.metrics import label_of

ByLeague = Mapping[str, Mapping[str, Verdicts]]
"""The result of `winners.verdicts`: by league and then by metric, the verdict of each case."""

# A conclusion must be read at a glance, so it names only this many winners of a league, and this many
# failing methods. It counts the rest.
_MOST_WINNERS = 2
_MOST_FAILING = 3
# Cases whose labels are together longer than this are only counted.
_CASE_LETTERS = 36


def cell_marks(
    summary: xr.Dataset, by_league: ByLeague, metric: str, values: Array, show: Callable[[float], str]
) -> Array:
    """Return the marks (cases, methods) of a metric's `values`, which `show` formats.

    A tie needs no mark where all who take part show the same number, as when every method always succeeds.
    """
    marks = np.full(values.shape, "", object)
    for by_metric in by_league.values():
        if metric not in by_metric:
            continue
        verdicts = by_metric[metric]
        for case, winner in enumerate(verdicts.winner):
            texts = {show(value) for value in values[case, verdicts.entrants[case]]}
            if winner >= 0:
                marks[case, winner] = BEST
            elif winner == TIE and len(texts) > 1:
                marks[case, verdicts.leading[case]] = TIED
    marks[mostly_fails(summary)] += FAILS
    return marks


def conclusion(summary: xr.Dataset, by_league: ByLeague, words: Mapping[str, str] | None = None) -> str:
    """Return sentences that say who wins on what, in a line for each league, and who mostly fails.

    `words` holds what the table shows in place of a method's label or a metric's name.
    """
    names = _Names(summary, words or {})
    sentences = []
    for league, by_metric in by_league.items():
        text = _league_sentences(by_metric, names)
        if text and len(leagues(summary)) > 1:
            text = f"{_league_heading(summary, league)}: {text}"
        sentences.append(text)
    sentences.append(_failing_sentence(mostly_fails(summary), names))
    return "\n".join(sentence for sentence in sentences if sentence)


def _league_heading(summary: xr.Dataset, league: str) -> str:
    """Return the words that tell a league from the others. A method such as lqr is state feedback too."""
    is_only_other_without_poles = set(leagues(summary)) == {STATE, NO_POLES}
    if league == STATE and is_only_other_without_poles and not has_fixed_controller(summary).any():
        return "Methods that assign poles"
    return league.capitalize()


def no_poles_notes(
    summary: xr.Dataset, by_league: ByLeague, words: Mapping[str, str] | None = None
) -> list[str]:
    """Return a note if a method that assigns no poles, such as lqr, stands beside a contest of the others.

    Its value may be better than the winner's. `words` is as for `conclusion`.
    """
    methods = leagues(summary).get(NO_POLES)
    if not methods or not by_league.keys() - {NO_POLES}:
        return []
    names = _Names(summary, words or {})
    subject = listed([names.method(method) for method in methods])
    claim = "assigns no poles, so it does not" if len(methods) == 1 else "assign no poles, so they do not"
    exception = ", except where the controller is fixed" if has_fixed_controller(summary).any() else ""
    return [f"{subject} {claim} compete with the methods that do{exception}."]


def contest_notes(by_league: ByLeague) -> list[str]:
    """Return a note if a reader would look in vain for a winner among the output-feedback methods."""
    if any(metric.startswith("pole_error") for metric in by_league.get(OUTPUT, {})):
        return ["Output feedback has no winner on pole error, which is smaller if fewer poles are assigned."]
    return []


class _Names:
    """The words for the methods, metrics and cases of a summary."""

    def __init__(self, summary: xr.Dataset, words: Mapping[str, str]) -> None:
        self._summary = summary
        self._words = words
        self._methods = labels(summary, "algorithm")
        self._short_methods = short_labels(summary, "algorithm").labels
        self._cases = np.array(short_labels(summary).labels)

    def method(self, position: int) -> str:
        return self._words.get(self._methods[position], self._short_methods[position])

    def metric(self, name: str) -> str:
        return self._words.get(name) or RATES.get(name) or label_of(name).removesuffix(" (degrees)")

    def where(self, cases: Mask) -> str:
        """Return a phrase such as " in 1 of 5 cases (n = 8)". With only one case it is empty."""
        is_brief = len("".join(self._cases[cases])) <= _CASE_LETTERS
        return where(self._summary, cases, name_cases=is_brief)


def _league_sentences(by_metric: Mapping[str, Verdicts], names: _Names) -> str:
    """Return what the main winners of a league win, and what is left."""
    wins = Counter(int(method) for each in by_metric.values() for method in each.winner if method >= 0)
    main = [method for method, _ in wins.most_common(_MOST_WINNERS)]
    first_metric, first = next(iter(by_metric.items()))
    main.sort(key=lambda method: method not in first.winner)  # The first metric matters most.
    sentences = [_wins_sentence(method, by_metric, names) for method in main]
    # That is the question about a fixed controller, so it is answered first even without a winner.
    if first_metric == UNSTABLE and wins and first.winner.max() == TIE:
        sentences.insert(0, "No controller is unstable significantly less often than the rest.")
    others = [names.method(method) for method in wins if method not in main]
    if len(others) == 1:
        sentences.append(f"{others[0]} has wins too.")
    elif others:
        sentences.append(f"{len(others)} other methods have wins too.")

    tied = [metric for metric, each in by_metric.items() if (each.winner == TIE).any()]
    if tied and wins:
        sentences.append("The other comparisons are ties.")
    elif tied:
        metrics = listed([names.metric(metric) for metric in tied], "or")
        sentences.append(f"No method is significantly best on {metrics}.")
    return " ".join(sentences)


def _wins_sentence(method: int, by_metric: Mapping[str, Verdicts], names: _Names) -> str:
    """Return a sentence such as "robust wins on gain norm and decay rate in all 5 cases."."""
    metrics_by_place: dict[str, list[str]] = {}
    for metric, verdicts in by_metric.items():
        cases = verdicts.winner == method
        if cases.any():
            metrics_by_place.setdefault(names.where(cases), []).append(names.metric(metric))
    clauses = [f"on {listed(metrics)}{place}" for place, metrics in metrics_by_place.items()]
    return f"{names.method(method)} wins {listed(clauses, ', and')}."


def _failing_sentence(is_failing: Mask, names: _Names) -> str:
    """Return a sentence that names the methods that mostly fail, the worst first, or "" if none does."""
    cases_failed = is_failing.sum(axis=0)
    failing = [method for method in np.argsort(-cases_failed, kind="stable") if cases_failed[method]]
    if not failing:
        return ""
    methods_by_place: dict[str, list[str]] = {}
    for method in failing[:_MOST_FAILING]:
        place = names.where(is_failing[:, method])
        methods_by_place.setdefault(place, []).append(names.method(method))

    clauses: list[str] = []
    for place, methods in methods_by_place.items():
        verb = MOSTLY_FAILS if len(methods) == 1 else MOSTLY_FAILS.removesuffix("s")
        clauses.append(f"{listed(methods)}{place}" if clauses else f"{listed(methods)} {verb}{place}")
    if len(failing) > _MOST_FAILING:
        clauses.append(f"{len(failing) - _MOST_FAILING} more in at least one case")
    return f"{listed(clauses, ', and')}."
