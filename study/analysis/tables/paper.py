"""The table that papers print: methods against one coordinate, for one metric."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from study.analysis.read.catalogue import by_size, output_feedback
from study.analysis.read.directions import Named, one_metric
from study.analysis.read.layout import Line, Panel, arranged
from study.analysis.read.samples import as_results
from study.analysis.stats.growth import growth
from study.analysis.stats.limits import held_to
from study.analysis.stats.pooled import YARDSTICK, leagues
from study.analysis.stats.shared import on_shared_plants
from study.analysis.stats.summary import LEVELS, RATES, SUCCESS, describe_statistic, summarize
from study.analysis.stats.timing import TIME_NOTE, milliseconds
from study.analysis.stats.winners import leading
from study.analysis.tables.paper_layout import Row, for_programs, for_readers
from study.analysis.tables.table import OUTPUT_MARK, count, number, percent
from study.analysis.tables.writers import write
from study.base.errors import StudyError, unknown
from study.base.plants import Array

GROWTH = "growth"
FORMATS = ("table", "latex", "markdown", "csv")
_OUTPUT_NOTE = (
    f"{OUTPUT_MARK} Output feedback: a harder problem, in which a method may assign only some poles."
)


def table(
    ds: xr.Dataset,
    metric: Named = "pole_error",
    by: str = "n",
    statistic: str = "median",
    *,
    within: float | None = None,
    intervals: bool = False,
    times: bool = False,
    names: Mapping[str, str] | None = None,
    format: Literal["table", "latex", "markdown", "csv"] = "table",
) -> str:
    """A row for each method, best first, and a column for each value of `by`, on the plants that all share.

    Parameters
    ----------
    ds
        Results from `study.run` or `study.open_results`, or a selection of them.
    metric
        A metric, "success_rate" or "unstable_rate".
    by
        A coordinate, such as "n", "family" or a swept option, or "case". Cases that differ in more than that
        get blocks of their own.
    statistic
        "median", "tail95" or "tail99". Or "growth", for the slopes of `study.growth`.
    within
        A limit on the metric. The table then has the share of plants that are at least that good.
    intervals, times
        Add rows for the 95% bounds, and for the milliseconds per design.
    names
        What to print in place of a label or a coordinate. Text between dollar signs is mathematics.
    """
    ds = by_size(as_results(ds))
    for key, value, known in (("statistic", statistic, [*LEVELS, GROWTH]), ("format", format, FORMATS)):
        if value not in known:
            raise StudyError(f"{key}: {unknown(value, known)}")
    metric = str(metric) if metric in RATES and statistic != GROWTH else one_metric(ds, metric)
    shared, heading = on_shared_plants(ds), describe_statistic(metric, statistic)
    if within is not None:
        if metric in RATES or statistic != "median":
            raise StudyError("within: needs a metric, and no statistic")
        shared, heading = held_to(shared, metric, within)
        metric = SUCCESS
    if statistic == GROWTH:
        if by != "n" or times:
            raise StudyError("statistic: growth is always per state, and has no times")
        return _written(*_growth(shared, metric), "", format, names or {})
    panels = arranged(ds, by)
    summary = summarize(shared, [] if metric in RATES else [metric])
    name = str(metric) if metric in RATES else f"{metric}_{statistic}"
    quantities = {"": summary[name].values}
    if intervals:
        quantities |= {"95% from": summary[f"{name}_low"].values, "to": summary[f"{name}_high"].values}
    if times:
        quantities["ms"] = milliseconds(ds, summary if shared is ds else summarize(ds, []))
    larger = metric == SUCCESS if metric in RATES else ds[metric].better == "larger"
    rows = [
        row
        for panel in panels
        for row in _block(panel, summary, quantities, larger, metric, ds.sizes["plant"])
    ]
    better = "larger" if larger else "smaller"
    notes = [
        f"{heading.capitalize()}; {better} is better.",
        f"The methods of a case share their plants: {ds.sizes['plant']:,}, unless a row gives the number.",
        "The best value of a column is marked, whether or not its lead is sure.",
        summary.attrs["which_study"],
    ]
    if metric not in RATES and summary["count_failed"].any():
        notes.append("Failed designs rank worst.")
    if any(output_feedback(ds)):
        notes.append(_OUTPUT_NOTE)
    if times:
        notes.append(TIME_NOTE)
    return _written(rows, notes, bool(summary.partial), by, format, names or {})


def _written(
    rows: list[Row], notes: list[str], partial: bool, by: str, format: Any, names: Mapping[str, str]
) -> str:
    if format == "csv":
        return write([for_programs(rows, by, names)], format)
    return write(list(for_readers(rows, by, notes, partial, names)), format, width=None)


def _as_number(heading: Any, value: float) -> str:
    return number(value)


def _as_percent(heading: Any, value: float) -> str:
    return percent(value)


def _as_count(heading: Any, value: float) -> str:
    return count(round(value))


def _as_slope(heading: str, value: float) -> str:
    return count(round(value)) if heading in ("n from", "n to") else f"{value:.3f}"


def _along(line: Line, values: Array) -> list[float]:
    return [float(values[cell]) if cell else np.nan for cell in line.cells]


def _block(
    panel: Panel, summary: xr.Dataset, quantities: dict[str, Array], larger: bool, metric: str, plants: int
) -> Iterator[Row]:
    output = output_feedback(summary)
    for league, lines in _by_league(panel, summary):
        loss = np.array([_along(line, quantities[""]) for line in lines]) * (-1 if larger else 1)
        # Assigning fewer poles makes their error smaller, so that is no contest for output feedback.
        ranked = league != YARDSTICK and not (output[lines[0].method] and metric == "pole_error")
        best = leading(loss.T, None if metric in RATES else metric).T & ranked
        ranks = np.where(np.isnan(loss), len(lines) + 1, rankdata(loss, axis=0, nan_policy="omit"))
        for index in np.argsort(ranks.mean(axis=1), kind="stable"):
            line = lines[index]
            for quantity, values in quantities.items():
                show = _as_percent if metric in RATES and quantity != "ms" else _as_number
                marked = frozenset(() if quantity else compress(panel.values, best[index]))
                cells = dict(zip(panel.values, _along(line, values), strict=True))
                yield Row(panel.title, line.title, quantity, cells, show, marked, output[line.method])
    counts = np.fmax.reduce([_along(line, summary["counted"].values) for line in panel.lines])
    if (counts != plants).any():
        yield Row(panel.title, "", "plants", dict(zip(panel.values, counts.tolist(), strict=True)), _as_count)


def _by_league(panel: Panel, summary: xr.Dataset) -> Iterator[tuple[str, list[Line]]]:
    league_of = {method: league for league, members in leagues(summary).items() for method in members}
    for league in [*leagues(summary), ""]:
        if lines := [line for line in panel.lines if league_of.get(line.method, "") == league]:
            yield league, lines


def _growth(ds: xr.Dataset, metric: str) -> tuple[list[Row], list[str], bool]:
    """The rows, the notes, and whether the results are partial."""
    found, output = growth(ds, metric), output_feedback(ds)
    columns = {
        "per state": "slope",
        "95% from": "slope_low",
        "to": "slope_high",
        "n from": "n_from",
        "n to": "n_to",
    }
    values = np.stack([found[name].values for name in columns.values()], axis=2)
    sign, methods = -1 if ds[metric].better == "larger" else 1, found["algorithm"].values
    rows = [
        Row(
            str(title),
            str(methods[a]),
            "",
            dict(zip(columns, own[a].tolist(), strict=True)),
            _as_slope,
            output=output[a],
        )
        for title, own in zip(found["series"].values, values, strict=True)
        for a in np.lexsort((sign * own[:, 0], output))
    ]
    notes = [
        f"Decades by which the {describe_statistic(metric, 'median')} grows per state, by least squares.",
        "For an error, these are the digits of accuracy lost. The methods of a case share their plants.",
    ]
    return rows, [*notes, _OUTPUT_NOTE] if any(output) else notes, bool(found.partial)
