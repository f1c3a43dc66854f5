"""A summary laid out as tables."""

import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from study.analysis.samples import metric_names
from study.analysis.summary import LEVELS
from study.analysis.table import MISSING, Column, Table, count, interval, number, percent, percent_interval
from study.base.status import Status

HEADLINES = {
    "pole_error": "pole\nerror",
    "cond_eigenvectors": "eigenvector\ncondition",
    "gain_norm_2": "gain\nnorm",
    "stability_margin": "stability\nmargin",
    "stability_radius": "stability\nradius",
}
"""The metrics of the overview, with their headings: as many as fit in 80 columns."""

TAIL_NOTE = "The 95% tail is the value that 95% of designs match or beat."


def records(summary: xr.Dataset) -> Table:
    """Everything in the summary, a row per case and method, for programs."""
    names = dict.fromkeys(
        ["case", "algorithm", *sorted(map(str, summary.coords)), *map(str, summary.data_vars)]
    )
    columns = [Column(name, _values(summary, name)) for name in names]
    return Table("", [*columns, Column("partial", [bool(summary.partial)] * summary["counted"].size)])


def headline_metrics(ds: xr.Dataset) -> list[str]:
    """The metrics for an overview: the main ones, or all where there are only a few."""
    names = metric_names(ds)
    main = [name for name in HEADLINES if name in names]
    return main if main and len(names) > len(HEADLINES) else names


def overview(summary: xr.Dataset) -> list[Table]:
    """The outcomes and each metric's median, for readers."""
    columns, notes = [], []
    for metric in summary.metrics:
        columns.append(Column(HEADLINES.get(metric, metric), _values(summary, f"{metric}_median"), number))
        if metric == "pole_error":
            columns.append(
                Column("its 95%\ntail", _values(summary, "pole_error_tail95"), number, attached=True)
            )
            notes.append(TAIL_NOTE)
    if not columns:
        return [outcomes(summary)]
    medians = Table(_title(summary, "Medians"), [*_labels(summary), *columns], notes + _failure_note(summary))
    return [outcomes(summary), medians]


def by_metric(summary: xr.Dataset) -> list[Table]:
    """The outcomes, then each metric's quantiles with their intervals, for readers."""
    tables = [outcomes(summary)]
    for metric in summary.metrics:
        columns = _labels(summary)
        for suffix, level in LEVELS.items():
            heading = suffix if suffix == "median" else f"{level:.0%}\ntail"
            columns += _estimate(summary, f"{metric}_{suffix}", heading, number, interval)
        columns.append(Column("worst", _values(summary, f"{metric}_worst"), number))
        columns.append(Column("designs", _values(summary, f"{metric}_count"), count))
        title = f"{metric} ({summary[f'{metric}_median'].better} is better)"
        tables.append(Table(_title(summary, title), columns, [TAIL_NOTE, *_failure_note(summary)]))
    return tables


def outcomes(summary: xr.Dataset) -> Table:
    """The success rate, the count of each status that occurs, and what problem each method solved."""
    columns = _labels(summary) + _estimate(summary, "success_rate", "success", percent, percent_interval)
    for status in (*list(Status)[1:], Status.PENDING):
        counts = _values(summary, f"count_{status.word}")
        if status is Status.OK or any(counts):
            columns.append(Column(status.word.replace("_", "\n"), counts, count))

    notes = []
    output = "feedback" in summary.coords and bool((summary["feedback"] == "output").any())
    if output or (summary["gain_limited_rate"] > 0).any():
        columns.append(Column("poles\nset", _pairs(summary, "assigned_min", "assigned_max"), _span))
        columns.append(Column("gain\nlimit", _values(summary, "gain_limited_rate"), percent, attached=True))
        notes.append('"poles set": poles assigned. "gain limit": share of gains that reached it.')
    if output and (summary["feedback"] == "state").any():
        names = summary["algorithm"].values[summary["feedback"].values == "output"]
        notes.append(f"Output feedback ({', '.join(names)}) solves a harder problem than state feedback.")
    if summary["count_uncontrollable"].any() or summary["count_not_applicable"].any():
        notes.append("Uncontrollable and not applicable designs are left out of every statistic.")

    of = f" of {summary.attrs['name']}" if "name" in summary.attrs else ""
    size = f"{summary.done:,} of {summary.total:,}" if summary.partial else f"{summary.total:,}"
    return Table(_title(summary, f"Outcomes{of}: {size} designs"), columns, notes)


def _title(summary: xr.Dataset, title: str) -> str:
    return f"{title} (partial)" if summary.partial else title


def _failure_note(summary: xr.Dataset) -> list[str]:
    return ["Failed designs rank worst, as infinity."] if summary["count_failed"].any() else []


def _labels(summary: xr.Dataset) -> list[Column]:
    return [
        Column("case", _values(summary, "case"), label=True),
        Column("method", _values(summary, "algorithm"), label=True),
    ]


def _estimate(
    summary: xr.Dataset,
    name: str,
    heading: str,
    show: Callable[[Any], str],
    show_bounds: Callable[[Any], str],
) -> list[Column]:
    return [
        Column(heading, _values(summary, name), show),
        Column("95%\ninterval", _pairs(summary, f"{name}_low", f"{name}_high"), show_bounds, attached=True),
    ]


def _values(summary: xr.Dataset, name: str) -> list[Any]:
    """One value per row: the methods of the first case, then those of the next."""
    return summary[name].variable.set_dims(dict(summary["counted"].sizes)).values.ravel().tolist()


def _pairs(summary: xr.Dataset, first: str, second: str) -> list[tuple[float, float]]:
    return list(zip(_values(summary, first), _values(summary, second), strict=True))


def _span(ends: tuple[float, float]) -> str:
    if math.isnan(ends[0]):
        return MISSING
    return f"{ends[0]:g}" if ends[0] == ends[1] else f"{ends[0]:g}-{ends[1]:g}"
