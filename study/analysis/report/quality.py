"""The sentences on the metrics and on time. Each "better" in them is read from a `Standing`."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from study.analysis.report.findings import Contest, Findings, Standing
from study.analysis.report.reliability import Statement
from study.analysis.report.wording import by_factor, milliseconds, sentence
from study.analysis.stats.summary import SUCCESS
from study.analysis.tables.table import number
from study.base.plants import Array
from study.base.wording import listed
from study.metrics import label_of

# The answer has room for this many metrics. The sections below it have them all.
_MOST_METRICS = 3
# The times of more methods than this are given as a range.
_MOST_TIMES = 2
_DEGREES = " (degrees)"


def headline_metrics(contest: Contest) -> list[str]:
    """Return the metrics of the answer: the first few that were compared in at least half of the cases."""
    is_described = len(contest.methods) == 1 and contest.has_successes  # Its values stand alone.
    metrics = []
    for metric in contest.metrics:
        compared = contest.standings[metric].took_part.any(axis=1).sum()
        if is_described or 2 * compared >= len(contest.cases):
            metrics.append(metric)
    # The success rate already says whether the pole error matters.
    others = [metric for metric in metrics if metric != "pole_error"]
    return (others or metrics)[:_MOST_METRICS]


def quality(findings: Findings, contest: Contest, metrics: Sequence[str]) -> str:
    """Return one sentence on who is best in these metrics and by how much, or "" if there are none."""
    if not metrics:
        return ""
    standings = [contest.standings[metric] for metric in metrics]
    contested = [standing for standing in standings if standing.took_part.any()]
    if not contested:
        return _typical_values(findings, contest, metrics)

    cases = np.flatnonzero(np.any([each.took_part for each in contested], axis=(0, 2))).tolist()
    opening = ""
    if len(cases) < len(contest.cases):
        extent = f"{len(cases):,} of {len(contest.cases):,} cases"
        opening = f"where at least two {contest.noun}s mostly succeed ({extent}),"
    return sentence(opening, _comparisons(findings, replace(contest, cases=cases), contested))


def _comparisons(findings: Findings, contest: Contest, contested: list[Standing]) -> str:
    """Return the clauses on these standings, with the user's own method as their subject if it competes."""
    subject = contest.subject
    if subject is not None and any(standing.took_part[:, subject].any() for standing in contested):
        clauses = list(_quality_of(findings, contest, contested, subject))
    else:
        clauses = list(_best_in(findings, contest, contested))
    tied = [metric_words(standing) for standing in contested if not standing.is_behind.any()]
    if tied:
        clauses.append(f"there is no significant difference in {listed(tied, 'or')}")
    return "; ".join(clauses)


def _typical_values(findings: Findings, contest: Contest, metrics: Sequence[str]) -> str:
    """Return the range of the medians for a method that has no competitor, and otherwise ""."""
    if len(contest.methods) > 1:
        return ""
    clauses = []
    for metric in metrics:
        medians = findings.summary[f"{metric}_median"].values[contest.cases, contest.methods[0]]
        finite = medians[np.isfinite(medians)]
        if len(finite):
            ends = dict.fromkeys([number(finite.min()), number(finite.max())])
            label = label_of(metric)
            unit = " degrees" if label.endswith(_DEGREES) else ""
            clauses.append(f"{' to '.join(ends)}{unit} for the {label.removesuffix(_DEGREES)}")
    if not clauses:
        return ""
    return sentence("its median is" if len(clauses) == 1 else "its medians are", listed(clauses))


def _best_in(findings: Findings, contest: Contest, standings: list[Standing]) -> Iterator[str]:
    """Yield a clause for each method that is the main winner of a metric, or for each leading group."""
    wins: dict[int, list[Standing]] = defaultdict(list)
    shared: dict[tuple[int, ...], list[Standing]] = defaultdict(list)
    for standing in standings:
        winners = standing.winners()
        for method in winners[:2]:
            # A second winner belongs in the sentence if it wins at least half as often as the first.
            if 2 * len(standing.cases_won(method)) >= len(standing.cases_won(winners[0])):
                wins[method].append(standing)
        if not winners and standing.is_behind.any():
            front = standing.is_leading.any(axis=0) & ~standing.is_behind.any(axis=0)
            shared[tuple(np.flatnonzero(front).tolist())].append(standing)

    for method, won in wins.items():
        yield f"{findings.named([method])} {_wins(findings, contest, won, method)}"
    for methods, tied in shared.items():
        metrics = [metric_words(standing) for standing in tied]
        if len(methods) > 1:
            remark = _where_others_trail(findings, contest, tied)
            yield f"{findings.named(methods)} tie for the best {listed(metrics)}{remark}"
        else:
            yield f"no single {contest.noun} has the best {listed(metrics, 'or')}"


def _where_others_trail(findings: Findings, contest: Contest, standings: list[Standing]) -> str:
    """Return a remark in brackets if a leading group stands out in only some of the cases, or else ""."""
    cases = np.flatnonzero(np.any([each.is_behind for each in standings], axis=(0, 2))).tolist()
    if len(cases) == len(contest.cases):
        return ""
    return f" (another {contest.noun} trails only {findings.where(cases, contest)})"


def _quality_of(
    findings: Findings, contest: Contest, standings: list[Standing], subject: int
) -> Iterator[str]:
    """Yield a clause on where the user's own method is best, where it trails, and where it ties."""
    predicates = []
    won = [standing for standing in standings if standing.cases_won(subject)]
    if won:
        predicates.append(_wins(findings, contest, won, subject))

    lost = [standing for standing in standings if standing.cases_lost(subject)]
    if lost:
        cases = [standing.cases_lost(subject) for standing in lost]
        leaders = {leader for each, own in zip(lost, cases, strict=True) for leader in each.leaders(own)}
        ahead = findings.named(sorted(leaders), "or") if len(leaders) <= 2 else f"the best {contest.noun}"
        factors = [each.factor[own, subject].tolist() for each, own in zip(lost, cases, strict=True)]
        predicates.append(f"trails {ahead} in {_with_sizes(findings, contest, lost, cases, factors)}")

    tied = [
        metric_words(standing)
        for standing in standings
        if standing.is_behind.any()
        and standing.is_leading[:, subject].any()
        and not (standing.cases_won(subject) or standing.cases_lost(subject))
    ]
    if tied:
        predicates.append(f"ties for the best {listed(tied)}")
    if predicates:
        yield f"{findings.named([subject])} {', and '.join(predicates)}"


def _wins(findings: Findings, contest: Contest, standings: list[Standing], method: int) -> str:
    """Return the predicate "has the best ..." for a method that wins some cases of each standing."""
    cases = [standing.cases_won(method) for standing in standings]
    factors = [standing.lead[own].tolist() for standing, own in zip(standings, cases, strict=True)]
    text = f"has the best {_with_sizes(findings, contest, standings, cases, factors)}"
    is_less_reliable = contest.standings[SUCCESS].is_behind[:, method]
    if method != contest.subject and any(is_less_reliable[own].any() for own in cases):
        text += ", but is less reliable"
    return text


def _with_sizes(
    findings: Findings,
    contest: Contest,
    standings: list[Standing],
    cases: list[list[int]],
    factors: list[list[float]],
) -> str:
    """Return a list of metrics, each with its cases and its factor. Cases that all share are named once."""
    places = [findings.where(own, contest) if len(contest.cases) > 1 else "" for own in cases]
    is_one_place = all(own == cases[0] for own in cases)
    items = []
    for standing, place, factor in zip(standings, places, factors, strict=True):
        remarks = [by_factor(factor)] if is_one_place else [by_factor(factor), place]
        remark = ", ".join(filter(None, remarks))
        items.append(metric_words(standing) + (f" ({remark})" if remark else ""))
    return f"{listed(items)} {places[0] if is_one_place else ''}".strip()


def metric_words(standing: Standing) -> str:
    """Return the name of a metric within a sentence. The heading of its section gives its norm or unit."""
    return label_of(standing.metric).removesuffix(" (Frobenius)").removesuffix(_DEGREES)


def cost(findings: Findings, contest: Contest, statement: Statement, all_times: Array) -> str:
    """Return a sentence with the times of a design in the statement's case, or "" unless two are known.

    `all_times` (cases, methods) is in milliseconds. The sentence gives measurements, and names no winner.
    """
    times = all_times[statement.case]
    is_known = np.isfinite(times) & ~np.isnan(findings.rates[statement.case])
    timed = [method for method in contest.methods if is_known[method]]
    winners = [
        method for metric in headline_metrics(contest) for method in contest.standings[metric].winners()
    ]
    named_first = [method for method in (contest.subject, *statement.methods, *winners) if method in timed]
    if len(timed) < 2:
        return ""
    first, *others = dict.fromkeys([*named_first, *timed])
    if len(others) > _MOST_TIMES:
        against = (
            f"{milliseconds(times[others].min())} to {milliseconds(times[others].max())} ms with the others"
        )
    else:
        against = listed(
            [f"{milliseconds(times[method])} ms with {findings.named([method])}" for method in others]
        )
    own = f"one design takes {milliseconds(times[first])} ms with {findings.named([first])}"
    text = sentence(own, findings.scope.at(statement.case), ", against", against)
    if len({findings.is_own[method] for method in timed}) > 1:
        text += " Most built-in methods are compiled, so this does not compare the algorithms."
    return text
