"""The first look at a study: its conclusion, and one table that fits on a screen."""

import numpy as np
import xarray as xr

from study.analysis.read.counts import case_weights
from study.analysis.read.directions import metric_names
from study.analysis.read.short_labels import short_labels
from study.analysis.read.studies import has_fixed_controller, study_notes
from study.analysis.stats.leagues import leagues
from study.analysis.stats.significance import LEAST_SUCCESS, TIE
from study.analysis.stats.summary import SUCCESS, UNSTABLE
from study.analysis.tables.conclusions import ByLeague, conclusion, contest_notes, no_poles_notes
from study.analysis.tables.headlines import HEADLINES, heading_of
from study.analysis.tables.marks import FAILS
from study.analysis.tables.summary_tables import (
    estimate_columns,
    label_columns,
    marked,
    quantile_notes,
    row_values,
    titled,
)
from study.analysis.tables.table import MISSING, Column, Table, count, number, percent, percent_interval
from study.metrics import METRICS

_MOST_ROWS = 30
"""With more pairs of a case and a method, a terminal gets one row for each method."""
# A fixed controller was not designed for the plants that it meets, so these say little about it.
_NOT_FOR_FIXED = ("pole_error", "cond_eigenvectors")


def headline_metrics(ds: xr.Dataset) -> list[str]:
    """Return the metrics for an overview: the main ones and the user's own, or all if they are few."""
    names = metric_names(ds)
    main = [name for name in HEADLINES if name in names]
    own = [name for name in names if name not in METRICS.built_in]
    if main and len(names) > len(HEADLINES):
        names = [*main, *own]
    else:
        names = [*main, *(name for name in names if name not in main)]
    if has_fixed_controller(ds).all():
        return [name for name in names if name not in _NOT_FOR_FIXED]
    return names


def headline_rates(ds: xr.Dataset) -> list[str]:
    """Return the rates for an overview. What matters for a fixed controller is how often it is unstable."""
    is_fixed = has_fixed_controller(ds)
    if not is_fixed.any():
        return [SUCCESS]
    return [UNSTABLE] if is_fixed.all() else [SUCCESS, UNSTABLE]


def is_long(summary: xr.Dataset, by_league: ByLeague) -> bool:
    """Return whether `by_case` would overflow a screen, and `by_method` has wins to count in its place."""
    has_contests = bool(by_league) and summary.sizes["case"] > 1
    return has_contests and summary["counted"].size > _MOST_ROWS


def by_case(summary: xr.Dataset, by_league: ByLeague) -> list[Table]:
    """Return a table with the rates and the medians of each case and method."""
    columns = label_columns(summary)
    counted = summary["counted"].values
    if len(set(counted[counted > 0])) > 1:
        columns.append(Column("plants", row_values(summary, "counted"), count))

    rates = headline_rates(summary)
    if SUCCESS in rates:
        success = Column("success", row_values(summary, SUCCESS), percent)
        columns.append(marked(success, summary, by_league, SUCCESS))
    if UNSTABLE in rates:
        unstable, bounds = estimate_columns(summary, UNSTABLE, "unstable", percent, percent_interval)
        columns += [marked(unstable, summary, by_league, UNSTABLE), bounds]
    for metric in summary.metrics:
        medians = Column(heading_of(metric), row_values(summary, f"{metric}_median"), number)
        columns.append(marked(medians, summary, by_league, metric))

    subject = "Rates and medians" if summary.metrics else "Rates"
    notes = no_poles_notes(summary, by_league)
    notes += [*study_notes(summary), *quantile_notes(summary, summary.metrics), *contest_notes(by_league)]
    lead = conclusion(summary, by_league)
    return [Table(titled(summary, subject), columns, notes, lead=lead)]


def by_method(summary: xr.Dataset, by_league: ByLeague) -> list[Table]:
    """Return a table with each method's rate over all the cases, and the number of cases that it leads."""
    counted = summary["counted"].values.sum(axis=0)
    weights = case_weights(summary)
    with np.errstate(invalid="ignore"):
        successes = (weights * summary["count_ok"].values).sum(axis=0)
        success = successes / (weights * summary["counted"].values).sum(axis=0)
    groups = []
    order = []
    for league, methods in leagues(summary).items():
        groups += [league] * len(methods)
        order += sorted(methods, key=lambda method: -success[method])

    names = short_labels(summary, "algorithm").labels
    columns = [Column("method", [names[method] for method in order], label=True)]
    if len(set(groups)) > 1:
        columns.insert(0, Column("", groups, label=True))
    marks = [FAILS if success[method] < LEAST_SUCCESS else "" for method in order]
    columns.append(Column("success", success[order].tolist(), percent, marks=marks))
    for metric in summary.metrics:
        columns.append(Column(heading_of(metric), [_leads(by_league, metric, method) for method in order]))

    notes = [
        '"2+3": the method wins 2 cases significantly, and ties for first place in 3 (sign test on shared '
        "plants, 5% level, Holm's correction). With few plants, many methods tie.",
        *no_poles_notes(summary, by_league),
        *contest_notes(by_league),
        *study_notes(summary),
    ]
    if (counted[order] < counted.max()).any():
        notes.append("Each success rate is over the method's own cases and plants, which differ.")
    lead = conclusion(summary, by_league)
    return [Table(titled(summary, "Success rate and cases won"), columns, notes, lead=lead)]


def _leads(by_league: ByLeague, metric: str, method: int) -> str:
    """Return the text "wins+ties" for one method, or MISSING if it never competes on the metric."""
    for by_metric in by_league.values():
        verdicts = by_metric[metric]
        if (verdicts.entrants[:, method] & (verdicts.leader >= 0)).any():
            wins = np.count_nonzero(verdicts.winner == method)
            ties = np.count_nonzero((verdicts.winner == TIE) & verdicts.leading[:, method])
            return f"{wins}+{ties}" if wins or ties else "0"
    return MISSING
