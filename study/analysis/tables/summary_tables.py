"""A summary laid out as tables."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import output_feedback
from study.analysis.read.short_labels import short_labels
from study.analysis.read.studies import discrete_notes, has_fixed_controller, study_notes
from study.analysis.stats.summary import LEVELS, SUCCESS, UNSTABLE
from study.analysis.tables.conclusions import ByLeague, cell_marks, conclusion, no_poles_notes
from study.analysis.tables.table import (
    MISSING,
    OUTPUT_MARK,
    RARE,
    Column,
    Table,
    count,
    interval,
    number,
    percent,
    percent_interval,
    under,
)
from study.base.status import Status
from study.inference.intervals import rate_bound

FEW = 10
"""Misses count as rare only in a sample that could show this many rare ones."""
PERCENTILE_NOTE = "Percentiles count from the best: 95% of the designs match or beat the 95th."


def records(statistics: xr.Dataset) -> Table:
    """Return all of a summary, a ranking or a comparison as one table for programs.

    It has a row for each case and method or, for a comparison, for each case.
    """
    dims = list(_row_sizes(statistics))
    coordinates = sorted(str(name) for name in statistics.coords)
    variables = [str(name) for name in statistics.data_vars]
    others = [name for name in [*coordinates, *variables] if name not in dims]
    labels = [Column(name, row_values(statistics, name)) for name in dims]
    values = [Column(name, row_values(statistics, name)) for name in others]

    # The attributes that say what was computed are repeated in every row.
    attrs = statistics.attrs
    rows = len(labels[0].values)
    asked = [Column(key, [attrs[key]] * rows) for key in ("a", "b", "metric", "better") if key in attrs]
    partial = Column("partial", [bool(attrs["partial"])] * rows)
    return Table("", [*labels, *asked, *values, partial])


def by_metric(summary: xr.Dataset, by_league: ByLeague) -> list[Table]:
    """Return tables for readers: each metric's quantiles with their intervals, and then the outcomes."""
    tables: list[Table] = []
    for metric in summary.metrics:
        columns = label_columns(summary)
        for suffix, level in LEVELS.items():
            heading = suffix if suffix == "median" else f"{100 * level:.0f}th\npercentile"
            values, bounds = estimate_columns(summary, f"{metric}_{suffix}", heading, number, interval)
            columns += [marked(values, summary, by_league if suffix == "median" else {}, metric), bounds]
        worst = Column("worst", row_values(summary, f"{metric}_worst"), number)
        columns.append(marked(worst, summary, {}, metric))
        columns.append(Column("plants", row_values(summary, f"{metric}_count"), count))

        better = summary[f"{metric}_median"].better
        notes = [*no_poles_notes(summary, by_league), *quantile_notes(summary, [metric])]
        if better == "larger":
            notes.insert(0, PERCENTILE_NOTE)
        lead = "" if tables else conclusion(summary, by_league)
        tables.append(Table(titled(summary, f"{metric} ({better} is better)"), columns, notes, lead=lead))
    return [*tables, outcomes(summary)]


def quantile_notes(summary: xr.Dataset, metrics: list[str]) -> list[str]:
    """Return the notes on which designs entered the quantiles of these metrics."""
    notes = []
    if metrics and summary["count_failed"].any():
        notes.append("Failed designs rank worst, as infinity.")
    for metric in metrics:
        lacking = _methods_where(summary, (summary[f"{metric}_count"] == 0) & (summary["counted"] > 0))
        if lacking:
            notes.append(f'"{MISSING}": there {metric} does not apply to {", ".join(lacking)}.')
    is_absent = (summary["counted"] == 0) & (summary["count_not_applicable"] > 0)
    if is_absent.any():
        absent = ", ".join(_methods_where(summary, is_absent))
        notes.append(f"A row of dashes: the method does not apply to that case ({absent}).")
    return notes + discrete_notes(summary, metrics)


def outcomes(summary: xr.Dataset) -> Table:
    """Return a table of the success rates, the counts of statuses, and what each method solved."""
    columns = label_columns(summary)
    success, bounds = estimate_columns(summary, SUCCESS, "success", percent, percent_interval)
    columns += [marked(success, summary, {}, SUCCESS), bounds]
    notes = study_notes(summary)
    is_fixed = has_fixed_controller(summary)
    if is_fixed.any():
        columns += estimate_columns(summary, UNSTABLE, "unstable\nrate", percent, percent_interval)

    miss_columns = _rare_miss_columns(summary)
    if miss_columns:
        columns += miss_columns
        notes.append('"miss rate": the fraction that is not ok, and the upper end of its exact 95% interval.')
    columns += _status_columns(summary)

    if any(output_feedback(summary)) or (summary["gain_limited_rate"] > 0).any():
        gain_limited = row_values(summary, "gain_limited_rate")
        columns.append(Column("poles\nassigned", _pairs(summary, "assigned_min", "assigned_max"), _span))
        columns.append(Column("at gain\nlimit", gain_limited, percent, attached=True))
    assigning_none = _methods_where(summary, summary["assigned_max"] == 0)
    if assigning_none and not is_fixed.all():
        notes.append(
            f"Where a method assigns no poles ({', '.join(assigning_none)}), success means a stable loop."
        )
    if summary["count_uncontrollable"].any() or summary["count_not_applicable"].any():
        notes.append("Uncontrollable and not applicable designs are left out of every statistic.")
    return Table(titled(summary, "Outcomes"), columns, notes)


def _rare_miss_columns(summary: xr.Dataset) -> list[Column]:
    """Return the rate of designs that are not ok, with its exact upper bound, if that is rare in any row.

    Wilson's interval covers a rare outcome too seldom. Without such a row the list is empty.
    """
    if "effective_plants" in summary:  # The exact bound needs independent plants.
        return []
    counted = row_values(summary, "counted")
    successes = row_values(summary, "count_ok")
    misses = [(total - ok, total) for total, ok in zip(counted, successes, strict=True)]
    if not any(total * RARE > max(missed, FEW) for missed, total in misses):
        return []
    rates = [missed / total if total else math.nan for missed, total in misses]
    bounds = [rate_bound(missed, total) for missed, total in misses]
    return [Column("miss\nrate", rates, number), Column("upper\nbound", bounds, under, attached=True)]


def _status_columns(summary: xr.Dataset) -> list[Column]:
    """Return a column of counts for "ok" and for each other status that occurs, with "pending" last."""
    finished = [status for status in Status if status not in (Status.PENDING, Status.NOT_RUN)]
    columns = []
    for status in [*finished, Status.PENDING]:
        counts = row_values(summary, f"count_{status.word}")
        if status is Status.OK or any(counts):
            columns.append(Column(status.word.replace("_", "\n"), counts, count))
    return columns


def titled(summary: xr.Dataset, subject: str) -> str:
    """Return a title such as "Outcomes of quickstart: gaussian, m = 2; 2,000 plants per case".

    It holds what the short labels of the rows leave out.
    """
    title = f"{subject} of {summary.attrs['name']}" if "name" in summary.attrs else subject
    facts = [short_labels(summary, dimension).common for dimension in ("case", "algorithm")]
    counted = summary["counted"].values
    sizes = set(counted[counted > 0].tolist())
    if summary.partial:
        facts.append(f"{summary.done:,} of {summary.total:,} designs")
    elif len(sizes) == 1:
        facts.append(plants_per_case(sizes.pop(), summary.sizes["case"]))
    details = "; ".join(fact for fact in facts if fact)
    return marked_if_partial(summary, f"{title}: {details}" if details else title)


def plants_per_case(plants: int, cases: int) -> str:
    """Return words such as "2,000 plants per case"."""
    noun = "plant" if plants == 1 else "plants"
    return f"{plants:,} {noun} per case" if cases > 1 else f"{plants:,} {noun}"


def _methods_where(summary: xr.Dataset, condition: xr.DataArray) -> list[str]:
    """Return the labels of the methods for which a condition over (case, algorithm) holds in any case."""
    return list(summary["algorithm"].values[condition.any("case").values])


def marked_if_partial(summary: xr.Dataset, title: str) -> str:
    """Return the title, marked as partial if any design is pending."""
    return f"{title} (partial)" if summary.partial else title


def label_columns(summary: xr.Dataset) -> list[Column]:
    """Return the columns that name the case and the method of each row, by what differs between them."""
    cases = short_labels(summary).labels
    methods = short_labels(summary, "algorithm").labels
    uses_outputs = output_feedback(summary)
    if not all(uses_outputs):
        pairs = zip(methods, uses_outputs, strict=True)
        methods = [f"{label} {OUTPUT_MARK}" if is_marked else label for label, is_marked in pairs]
    return [
        Column("case", [case for case in cases for _ in methods], label=True),
        Column("method", methods * len(cases), label=True),
    ]


def marked(column: Column, summary: xr.Dataset, by_league: ByLeague, metric: str) -> Column:
    """Return a column of a metric with marks on the winners, the ties and the methods that mostly fail."""
    values = np.reshape(column.values, (summary.sizes["case"], summary.sizes["algorithm"]))
    marks = cell_marks(summary, by_league, metric, values, column.show)
    return replace(column, marks=marks.ravel().tolist())


def estimate_columns(
    summary: xr.Dataset,
    name: str,
    heading: str,
    show: Callable[[Any], str],
    show_bounds: Callable[[Any], str],
) -> list[Column]:
    """Return a column for the variable `name`, and one for its interval."""
    bounds = _pairs(summary, f"{name}_low", f"{name}_high")
    return [
        Column(heading, row_values(summary, name), show),
        Column("95%\ninterval", bounds, show_bounds, attached=True, is_interval=True),
    ]


def row_values(summary: xr.Dataset, name: str) -> list[Any]:
    """Return a variable's value in each row: for the methods of the first case, then those of the next."""
    return summary[name].variable.set_dims(_row_sizes(summary)).values.ravel().tolist()


def _row_sizes(statistics: xr.Dataset) -> dict[str, int]:
    """Return the sizes of the dimensions along which the rows run. A comparison has no `algorithm`."""
    return {dim: statistics.sizes[dim] for dim in ("case", "algorithm") if dim in statistics.sizes}


def _pairs(summary: xr.Dataset, first: str, second: str) -> list[tuple[float, float]]:
    return list(zip(row_values(summary, first), row_values(summary, second), strict=True))


def _span(ends: tuple[float, float]) -> str:
    """Format a range of counts, as in 4-8, or as one number if its ends are equal."""
    fewest, most = ends
    if math.isnan(fewest):
        return MISSING
    if fewest == most:
        return f"{fewest:g}"
    return f"{fewest:g}-{most:g}"
