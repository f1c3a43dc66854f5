"""A metric, a rate or the time of a design against a coordinate, with a curve for each method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from study.analysis.plot import frame, remarks
from study.analysis.plot.abscissa import Abscissa
from study.analysis.plot.lines import Curve, draw_curves
from study.analysis.plot.scale import Scale, fit_rate_axis
from study.analysis.plot.style import Style, legend_text
from study.analysis.read.catalogue import labels, output_feedback
from study.analysis.read.directions import MetricName, one_metric
from study.analysis.read.layout import Cell, Line, Panel, arranged
from study.analysis.read.short_labels import group_labels, variant_names
from study.analysis.read.studies import OWN_DESIGNS, discrete_notes, has_fixed_controller, which_study
from study.analysis.stats.significance import mostly_fails
from study.analysis.stats.summary import LEVELS, RATES, UNSTABLE, describe_statistic, summarize
from study.analysis.stats.timing import design_times
from study.base.errors import StudyError, unknown
from study.base.plants import Array

TIME = "time"
"""The name that stands in place of a metric for the time of a design."""


class _Quantity(NamedTuple):
    """What the vertical axis shows."""

    label: str
    estimates: Array
    """An array (cases, methods, 3) of each value with its lower and its upper bound."""
    plants: Array | None
    """The number of plants behind each value, (cases, methods). It is None for times."""
    notes: list[str]


def against(
    ds: xr.Dataset,
    x: str = "n",
    metric: MetricName = "pole_error",
    statistic: str = "median",
    *,
    ax: Axes | None = None,
    names: frame.Names = None,
) -> Figure:
    """Draw a quantile of a metric against a coordinate, with its 95% interval.

    Each method is drawn from all its plants, and the figure says how many those are. No cases are pooled.

    Parameters
    ----------
    ds
        Results from `study.run` or `study.open_results`, or a selection of them.
    x
        A coordinate of the cases, or a swept option of a method. Methods without that option are drawn
        as level lines. Categories, such as families, get points that no line joins.
    metric
        A metric, "success_rate" or "unstable_rate" for the fraction of designs with that outcome, or
        "time" for the time of a design.
    statistic
        "median", "tail95" or "tail99".
    ax
        Your own axes to draw into, if the plot has one panel.
    names
        What to show in place of a label, a metric or a coordinate. Text between dollar signs is mathematics.

    Returns
    -------
    matplotlib.figure.Figure
        A figure with a panel for each series of cases that differ only in `x`. If `x` is an option of a
        method, it has a panel for each case.

    Examples
    --------
    >>> ds = study.open_results("quickstart.zarr")
    >>> study.plot.against(ds, "n", "pole_error", names={"refined": "Refined"}).savefig("error.png")
    """
    return plot(frame.Sheet(ds, ax, names), x, metric, statistic)


def against_n(
    ds: xr.Dataset,
    metric: MetricName = "pole_error",
    statistic: str = "median",
    *,
    ax: Axes | None = None,
    names: frame.Names = None,
) -> Figure:
    """Draw a quantile of a metric against the number of states, with its 95% interval.

    This is `against` with `x="n"`.

    Parameters
    ----------
    ds
        Results from `study.run` or `study.open_results`, or a selection of them.
    metric
        A metric, "success_rate" or "unstable_rate" for the fraction of designs with that outcome, or
        "time" for the time of a design.
    statistic
        "median", "tail95" or "tail99".
    ax
        Your own axes to draw into, if the plot has one panel.
    names
        What to show in place of a label, a metric or a coordinate. Text between dollar signs is mathematics.

    Returns
    -------
    matplotlib.figure.Figure
        A figure with a panel for each series of cases that differ only in n.

    Examples
    --------
    >>> ds = study.open_results("quickstart.zarr")
    >>> figure = study.plot.against_n(ds, "success_rate")
    """
    return against(ds, "n", metric, statistic, ax=ax, names=names)


def plot(sheet: frame.Sheet, x: str, metric: MetricName, statistic: str, notes: Sequence[str] = ()) -> Figure:
    """Check the arguments of `against`, summarize the results and draw them."""
    if statistic not in LEVELS:
        raise StudyError(f"statistic: {unknown(statistic, LEVELS)}")
    if metric in RATES or _is_time(sheet.ds, metric):
        name = str(metric)
        metrics = []  # Every summary has the rates.
    else:
        name = one_metric(sheet.ds, metric)
        metrics = [name]
    if _is_time(sheet.ds, name) and has_fixed_controller(sheet.ds).all():
        raise StudyError('metric: a fixed controller is designed once and not timed; try "unstable_rate"')
    panels = arranged(sheet.ds, x)
    if not panels:
        raise StudyError(f"x: none of these cases or methods has a value of {x}; choose another coordinate")
    frame.require_room(len(panels))
    return draw(sheet, summarize(sheet.ds, metrics), panels, name, statistic, x, notes)


def draw(
    sheet: frame.Sheet,
    summary: xr.Dataset,
    panels: Sequence[Panel],
    metric: str,
    statistic: str = "median",
    x: str = "n",
    notes: Sequence[str] = (),
) -> Figure:
    """Return the figure of a rate, a time or a statistic of a metric against the coordinate `x`.

    `summary` summarizes the sheet's results, and `panels` arranges its cases and methods along `x`.
    """
    cases = cases_of(panels)
    quantity = _quantity(sheet.ds, summary, cases, metric, statistic)
    has_value = ~np.isnan(quantity.estimates[:, :, 0])
    cells_by_title: dict[str, list[Cell]] = {}
    for panel in panels:
        for line in panel.lines:
            cells_by_title.setdefault(line.title, []).extend(c for c in _cells_of(line) if has_value[c])
    method_names = variant_names(sheet.ds, x)
    style_by_title = {
        title: _line_style(sheet, summary, quantity, title, method_names.get(title, title), cells)
        for title, cells in cells_by_title.items()
        if cells
    }

    # A rate shows by itself where a method fails, so its single points are not faded.
    is_faded = mostly_fails(summary) & has_value & (metric not in RATES)
    has_shifted = False
    common, titles = _titles(sheet, panels, x)
    for axes, panel in zip(sheet.panels(titles, common=common), panels, strict=True):
        abscissa = Abscissa(sheet, x, panel.values)
        curves = _place_curves(axes, panel, quantity, metric, is_faded, style_by_title)
        # The intervals of rates near 0% or 100% fill their axis, and so would bands.
        has_shifted |= draw_curves(axes, abscissa, curves, with_bands=metric not in RATES)
        abscissa.apply(axes)
        frame.label_axes(axes, abscissa.label, sheet.name(metric, quantity.label))

    shown = [cell for cells in cells_by_title.values() for cell in cells]
    all_notes = _sample_notes(quantity, shown)
    if any(is_faded[cell] for cell in shown):
        all_notes.append(remarks.FADED_NOTE)
    if has_shifted:
        all_notes.append("Points that coincide are shifted sideways.")
    all_notes += [*quantity.notes, *notes]
    all_notes += frame.absent_notes(sheet.ds, np.asarray(has_value[cases].any(axis=0)))
    drawn = summary.isel(case=cases)
    is_partial = bool(drawn["count_pending"].any())
    return sheet.finish(drawn, is_partial, all_notes, frame.method_legend(style_by_title.values()))


def _is_time(ds: xr.Dataset, metric: MetricName) -> bool:
    """Return whether the name means the time of a design. A user's metric of that name keeps it."""
    return metric == TIME and TIME not in ds


def _quantity(
    ds: xr.Dataset, summary: xr.Dataset, cases: list[int], metric: str, statistic: str
) -> _Quantity:
    """Return what to draw for a metric, a rate or the time, with the notes that apply to these cases."""
    if _is_time(ds, metric):
        times = design_times(ds, summary)
        estimates = np.stack([times.value, times.low, times.high], axis=2)
        return _Quantity("time per design (ms)", estimates, None, [times.note])

    drawn = summary.isel(case=cases)
    is_fixed = has_fixed_controller(drawn)
    label = describe_statistic(metric, statistic)
    notes = []
    if metric in RATES:
        variable = metric
        plants = summary["counted"].values
        if metric == UNSTABLE and is_fixed.all():
            label = "probability of instability"
    else:
        variable = f"{metric}_{statistic}"
        plants = summary[f"{metric}_count"].values
        failed = int(drawn["count_failed"].sum())
        if failed:
            notes.append(f"Failed designs ({failed:,}) count as the worst.")

    if is_fixed.all():
        notes.append(remarks.fixed_note(summary))
    elif is_fixed.any() or metric == UNSTABLE:
        study_note = which_study(ds.isel(case=cases))
        if study_note != OWN_DESIGNS:
            notes.append(study_note)
    estimates = np.stack([summary[variable + suffix].values for suffix in ("", "_low", "_high")], axis=2)
    return _Quantity(label, estimates, plants, notes + discrete_notes(drawn, [metric]))


def _cells_of(line: Line) -> list[Cell]:
    """Return the (case, method) of each point that a line has."""
    return [cell for cell in line.cells if cell is not None]


def cases_of(panels: Sequence[Panel]) -> list[int]:
    """Return the positions of all the cases that appear in the panels, in order."""
    cases: set[int] = set()
    for panel in panels:
        for line in panel.lines:
            cases.update(case for case, _ in _cells_of(line))
    return sorted(cases)


def _titles(sheet: frame.Sheet, panels: Sequence[Panel], x: str) -> tuple[str, list[str]]:
    """Return what all the panels along `x` have in common, and for each of `panels` how it differs."""
    groups = [cases_of([panel]) for panel in arranged(sheet.ds, x)]
    common, short = group_labels(sheet.ds, groups)
    titles = []
    for panel in panels:
        cases = cases_of([panel])
        title = short[groups.index(cases)] if cases in groups else panel.title
        titles.append(sheet.name(panel.title, title))
    if all(panel.title in sheet.names for panel in panels):  # The user's titles say all there is to say.
        common = ""
    return common, titles


def _line_style(
    sheet: frame.Sheet, summary: xr.Dataset, quantity: _Quantity, title: str, name: str, cells: list[Cell]
) -> Style:
    """Return the style of a line's first method, with its remarks. `name` is shown for the line's title."""
    _, method = cells[0]
    style = sheet.styles[method]
    if title != labels(sheet.ds, "algorithm")[method]:  # The line is a sweep of several methods.
        label = title if title in sheet.names else name
        style = style._replace(label=legend_text(label, output_feedback(summary)[method], sheet.names))
    return remarks.with_remarks(style, summary, cells, quantity.plants)


def _place_curves(
    axes: Axes, panel: Panel, quantity: _Quantity, metric: str, is_faded: Array, styles: dict[str, Style]
) -> list[Curve]:
    """Fit the vertical axis to a panel's estimates, and return its lines that have values as curves."""
    estimates = np.full((len(panel.lines), len(panel.values), 3), np.nan)
    faded = np.zeros(estimates.shape[:2], bool)
    for index, line in enumerate(panel.lines):
        for point, cell in enumerate(line.cells):
            if cell is not None:
                estimates[index, point] = quantity.estimates[cell]
                faded[index, point] = is_faded[cell]

    if metric in RATES:
        fit_rate_axis(axes, "y", estimates)
        heights = estimates
    else:
        scale = Scale(estimates)
        scale.apply(axes, "y")
        heights = scale.place(estimates)

    curves = []
    for index, line in enumerate(panel.lines):
        if np.isnan(estimates[index, :, 0]).all():
            continue
        style = styles[line.title]
        if metric in RATES:
            faded[index] = style.is_faded
        curve = Curve(
            style,
            heights[index],
            has_point=np.array([cell is not None for cell in line.cells]),
            is_bounded=np.isfinite(estimates[index]).all(axis=1),
            is_faded=faded[index],
            is_level=len(line.cells) > 1 and len(set(line.cells)) == 1,
        )
        curves.append(curve)
    if not curves:
        frame.say_empty(axes)
    return curves


def _sample_notes(quantity: _Quantity, shown: list[Cell]) -> list[str]:
    """Return the notes on the intervals and on the numbers of plants, given the cells that are drawn."""
    notes = []
    if any(not np.isnan(quantity.estimates[cell]).any() for cell in shown):
        notes.append("Bars: 95% intervals.")
    if quantity.plants is not None and shown:
        notes.append(remarks.plants_note(quantity.plants, shown, "point"))
    return notes
