"""The rows of a paper's table: their order, their marks, and the rows that qualify each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import rankdata

from study.analysis.read.catalogue import output_feedback, series
from study.analysis.read.layout import Line, Panel
from study.analysis.stats.leagues import leagues
from study.analysis.stats.significance import mostly_fails
from study.analysis.stats.summary import RATES, SUCCESS, summarize
from study.analysis.tables.conclusions import cell_marks
from study.analysis.tables.marks import DOUBTFUL, FAILS
from study.analysis.tables.paper_layout import (
    HIGH,
    ITSELF,
    LEFT_OUT,
    LOW,
    MAIN,
    MILLISECONDS,
    MILLISECONDS_HIGH,
    MILLISECONDS_LOW,
    PLANTS,
    SUCCESS_IF_FAILING,
    ZEROS,
    PaperRow,
)
from study.analysis.tables.paper_quantities import WITHIN, Quantity, TableNumbers
from study.analysis.tables.table import count, number, percent
from study.base.plants import Array

Show = Callable[[Any, float], str]
"""A function that takes the heading of a column and a value, and returns the text of the cell."""
Part = tuple[str, Array, Show]
"""The kind of a row, its values (cases, methods), and their format."""

# The heading of each column in a table of slopes, with the variable of `growth` that it shows.
_GROWTH_COLUMNS = {
    "per state": "slope",
    "95% from": "slope_low",
    "to": "slope_high",
    "n from": "n_from",
    "n to": "n_to",
}
# The league of the methods that have no counted design.
_NO_LEAGUE = ""


def _as_number(heading: Any, value: float, digits: int | None) -> str:
    return number(value, digits)


def _as_percent(heading: Any, value: float) -> str:
    return percent(value)


def _as_count(heading: Any, value: float) -> str:
    return count(round(value))


def _as_slope(heading: str, value: float) -> str:
    if heading in ("n from", "n to"):
        return count(round(value))
    return f"{value:.3f}"


def _along(line: Line, values: Array) -> list[float]:
    """Return the entries of an array (cases, methods) in the cells of a line, with NaN in its gaps."""
    return [np.nan if cell is None else float(values[cell]) for cell in line.cells]


def rows_of(
    quantity: Quantity, panels: list[Panel], numbers: TableNumbers, intervals: bool, digits: int | None
) -> Iterator[PaperRow]:
    """Yield the rows of one quantity, with a block for each panel."""
    summary = numbers.summary
    cells = quantity.cells
    uses_outputs = output_feedback(summary)
    as_number = partial(_as_number, digits=digits)
    show: Show = _as_percent if quantity.name in (*RATES, WITHIN) else as_number
    marks = cell_marks(summary, numbers.verdicts, quantity.name, cells.value, partial(show, None))
    if intervals and cells.is_doubtful is not None:
        marks[cells.is_doubtful] += DOUBTFUL
    failing_rates = np.where(mostly_fails(summary), summary[SUCCESS].values, np.nan)
    plants = np.where(cells.plants > 0, cells.plants, np.nan)

    for panel in panels:
        counts = np.array([_along(line, plants) for line in panel.lines])
        most_plants = np.fmax.reduce(counts)
        counts_differ = (counts < most_plants).any()
        for line in _in_order(quantity, panel, summary):
            parts = _parts_of_line(quantity, line, intervals, show)
            if counts_differ and (np.array(_along(line, plants)) < numbers.plants).any():
                parts.append((PLANTS, plants, _as_count))
            if quantity.name != SUCCESS:
                parts += _if_any(line, SUCCESS_IF_FAILING, failing_rates, _as_percent)
            parts += _time_parts(numbers, line, intervals, as_number)

            own_marks = ["" if cell is None else marks[cell] for cell in line.cells]
            for kind, values, show_part in parts:
                yield PaperRow(
                    block=panel.title,
                    method=line.title,
                    kind=kind,
                    values=dict(zip(panel.values, _along(line, values), strict=True)),
                    show=show_part,
                    marks=dict(zip(panel.values, own_marks, strict=True)) if kind == MAIN else {},
                    is_output_feedback=uses_outputs[line.method],
                )

        if not counts_differ and (most_plants < numbers.plants).any():
            by_column = dict(zip(panel.values, most_plants.tolist(), strict=True))
            yield PaperRow(block=panel.title, method="", kind=PLANTS, values=by_column, show=_as_count)


def _if_any(line: Line, kind: str, values: Array, show: Show) -> list[Part]:
    """Return a list with this part, or an empty one if it has no value in the cells of the line."""
    return [] if np.isnan(_along(line, values)).all() else [(kind, values, show)]


def _parts_of_line(quantity: Quantity, line: Line, intervals: bool, show: Show) -> list[Part]:
    """Return the row of a line's values, and the rows that qualify those values."""
    cells = quantity.cells
    parts = [(MAIN, cells.value, show)]
    if line.method == quantity.baseline:
        assert quantity.absolute is not None
        parts.append((ITSELF, quantity.absolute, show))
    elif intervals and not np.isnan(cells.low).all():
        parts.append((LOW, cells.low, show))
        parts.append((HIGH, cells.high, show))
    for kind, counts in ((ZEROS, cells.zeros), (LEFT_OUT, cells.left_out)):
        if counts is not None and np.nansum(_along(line, counts)) != 0:
            parts.append((kind, counts, _as_count))
    return parts


def _time_parts(numbers: TableNumbers, line: Line, intervals: bool, show: Show) -> list[Part]:
    """Return the rows of a line's time per design, if the table has such rows."""
    if not (numbers.time_rows and numbers.times):
        return []
    parts = [(MILLISECONDS, numbers.times.value, show)]
    if intervals:
        parts += _if_any(line, MILLISECONDS_LOW, numbers.times.low, show)
        parts += _if_any(line, MILLISECONDS_HIGH, numbers.times.high, show)
    return parts


def _in_order(quantity: Quantity, panel: Panel, summary: xr.Dataset) -> Iterator[Line]:
    """Yield the lines league by league, and within a league in the order of their mean rank over the columns.

    In each column, the methods that mostly fail rank after the others, and a missing value ranks last.
    """
    is_failing = mostly_fails(summary)
    for lines in _by_league(panel, summary):
        values = np.array([_along(line, quantity.cells.value) for line in lines])
        loss = -values if quantity.larger_is_better else values
        fails = np.array([_along(line, is_failing) for line in lines]) == 1
        ranks = rankdata(loss, axis=0, nan_policy="omit") + len(lines) * fails
        ranks = np.where(np.isnan(loss), 2 * len(lines) + 1, ranks)
        for index in np.argsort(ranks.mean(axis=1), kind="stable"):
            yield lines[index]


def _by_league(panel: Panel, summary: xr.Dataset) -> Iterator[list[Line]]:
    """Yield the lines of each league that has any in the panel."""
    members = leagues(summary)
    league_of = {method: league for league, methods in members.items() for method in methods}
    for league in [*members, _NO_LEAGUE]:
        lines = [line for line in panel.lines if league_of.get(line.method, _NO_LEAGUE) == league]
        if lines:
            yield lines


def growth_rows(ds: xr.Dataset, slopes: xr.Dataset) -> list[PaperRow]:
    """Return the rows for the `slopes` that `growth` found in `ds`, with a block for each series.

    State feedback comes before output feedback. Within each, the best slope comes first, but a method that
    mostly fails on more than half of the sizes of its fit comes after the others.
    """
    uses_outputs = output_feedback(ds)
    sign = -1 if ds[slopes.attrs["metric"]].better == "larger" else 1
    is_failing = mostly_fails(summarize(ds, []))
    series_by_title = {each.title: each for each in series(ds)}
    rows = []
    for index, title in enumerate(slopes["series"].values):
        cases = series_by_title[title]
        sizes = np.array(cases.values)[:, None]
        is_fitted = (slopes["n_from"].values[index] <= sizes) & (sizes <= slopes["n_to"].values[index])
        fails = 2 * (is_failing[cases.positions] & is_fitted).sum(axis=0) > is_fitted.sum(axis=0)
        loss = sign * slopes["slope"].values[index]
        for method in np.lexsort((loss, fails, uses_outputs)):  # The last key is the primary one.
            values = {
                heading: float(slopes[name].values[index, method])
                for heading, name in _GROWTH_COLUMNS.items()
            }
            label = str(slopes["algorithm"].values[method])
            marks = {"per state": FAILS} if fails[method] else {}
            rows.append(PaperRow(str(title), label, MAIN, values, _as_slope, marks, uses_outputs[method]))
    return rows
