"""The table that papers print: methods against one coordinate, for one metric."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from study.analysis.read.catalogue import by_size, output_feedback
from study.analysis.read.directions import Named, one_metric
from study.analysis.read.layout import Line, Panel, arranged
from study.analysis.read.samples import as_results
from study.analysis.stats.growth import growth
from study.analysis.stats.pooled import YARDSTICK, leagues
from study.analysis.stats.shared import on_shared_plants
from study.analysis.stats.summary import LEVELS, SUCCESS, describe_statistic, summarize
from study.analysis.stats.timing import TIME_NOTE, milliseconds
from study.analysis.stats.winners import leading
from study.analysis.tables.paper_formats import FORMATS, Block, Paper, Row
from study.analysis.tables.table import OUTPUT_MARK
from study.base.errors import StudyError, unknown
from study.base.plants import Array

GROWTH = "growth"
_OUTPUT_NOTE = (
    f"{OUTPUT_MARK} Output feedback: a harder problem, in which a method may assign only some poles."
)


def table(
    ds: xr.Dataset,
    metric: Named = "pole_error",
    by: str = "n",
    statistic: str = "median",
    *,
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
        A metric, or "success_rate".
    by
        A coordinate, such as "n", "family" or a swept option, or "case". Cases that differ in more than that
        get blocks of their own.
    statistic
        "median", "tail95" or "tail99". Or "growth", for the slopes of `study.growth`.
    intervals, times
        Add rows for the 95% bounds, and for the milliseconds per design.
    names
        What to print in place of a label or a coordinate. Text between dollar signs is mathematics.
    """
    ds = by_size(as_results(ds))
    for key, value, known in (("statistic", statistic, [*LEVELS, GROWTH]), ("format", format, FORMATS)):
        if value not in known:
            raise StudyError(f"{key}: {unknown(value, known)}")
    metric = SUCCESS if metric == SUCCESS and statistic != GROWTH else one_metric(ds, metric)
    shared = on_shared_plants(ds)
    if statistic == GROWTH:
        if by != "n" or times:
            raise StudyError("statistic: growth is always per state, and has no times")
        return FORMATS[format](_growth(shared, metric), names or {})
    panels = arranged(ds, by)
    summary = summarize(shared, [] if metric == SUCCESS else [metric])
    name = SUCCESS if metric == SUCCESS else f"{metric}_{statistic}"
    quantities = {"": summary[name].values}
    if intervals:
        quantities |= {"95% from": summary[f"{name}_low"].values, "to": summary[f"{name}_high"].values}
    if times:
        quantities["ms"] = milliseconds(ds, summary if shared is ds else summarize(ds, []))
    larger = metric == SUCCESS or ds[metric].better == "larger"
    blocks = [_block(panel, summary, quantities, larger, metric, ds.sizes["plant"]) for panel in panels]
    better = "larger" if larger else "smaller"
    notes = [
        f"{describe_statistic(metric, statistic).capitalize()}; {better} is better.",
        f"The methods of a case share their plants: {ds.sizes['plant']:,}, unless a row gives the number.",
        "The best value of a column is marked, whether or not its lead is sure.",
        *["Failed designs rank worst."] * (metric != SUCCESS and bool(summary["count_failed"].any())),
        *[_OUTPUT_NOTE] * any(output_feedback(ds)),
        *[TIME_NOTE] * times,
    ]
    return FORMATS[format](Paper(by, blocks, notes, bool(summary.partial)), names or {})


def _along(line: Line, values: Array) -> list[float]:
    return [float(values[cell]) if cell else np.nan for cell in line.cells]


def _block(
    panel: Panel, summary: xr.Dataset, quantities: dict[str, Array], larger: bool, metric: str, plants: int
) -> Block:
    rows, output = [], output_feedback(summary)
    for league, lines in _by_league(panel, summary):
        loss = np.array([_along(line, quantities[""]) for line in lines]) * (-1 if larger else 1)
        # Assigning fewer poles makes their error smaller, so that is no contest for output feedback.
        ranked = league != YARDSTICK and not (output[lines[0].method] and metric == "pole_error")
        best = leading(loss.T, None if metric == SUCCESS else metric).T & ranked
        ranks = np.where(np.isnan(loss), len(lines) + 1, rankdata(loss, axis=0, nan_policy="omit"))
        for index in np.argsort(ranks.mean(axis=1), kind="stable"):
            line = lines[index]
            for quantity, values in quantities.items():
                kind = "percent" if metric == SUCCESS and quantity != "ms" else "number"
                marks = (best[index] & (not quantity)).tolist()
                rows.append(Row(line.title, quantity, kind, _along(line, values), marks, output[line.method]))
    counts = np.fmax.reduce([_along(line, summary["counted"].values) for line in panel.lines])
    if (counts != plants).any():
        rows.append(Row("", "plants", "count", counts.tolist()))
    return Block(panel.title, panel.values, rows)


def _by_league(panel: Panel, summary: xr.Dataset) -> Iterator[tuple[str, list[Line]]]:
    league_of = {method: league for league, members in leagues(summary).items() for method in members}
    for league in [*leagues(summary), ""]:
        if lines := [line for line in panel.lines if league_of.get(line.method, "") == league]:
            yield league, lines


def _growth(ds: xr.Dataset, metric: str) -> Paper:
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
    blocks = [
        Block(
            str(title),
            list(columns),
            [
                Row(str(methods[a]), "", "slope", own[a].tolist(), output=output[a])
                for a in np.lexsort((sign * own[:, 0], output))
            ],
        )
        for title, own in zip(found["series"].values, values, strict=True)
    ]
    notes = [
        f"Decades by which the {describe_statistic(metric, 'median')} grows per state, by least squares.",
        "For an error, these are the digits of accuracy lost. The methods of a case share their plants.",
    ]
    return Paper("", blocks, notes + [_OUTPUT_NOTE] * any(output), bool(found.partial))
