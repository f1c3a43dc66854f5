"""The table that papers print: methods against one coordinate, or against several metrics.

This file checks the arguments and joins the steps. The numbers come from paper_quantities.py, the rows from
paper_rows.py, the notes from paper_notes.py and the columns from paper_layout.py.
"""

from collections.abc import Iterable, Mapping
from numbers import Integral
from textwrap import fill
from typing import Any, Literal

import xarray as xr

from study.analysis.read.catalogue import by_size, dimension_of, labels, series
from study.analysis.read.directions import MetricName, one_metric
from study.analysis.read.layout import Panel, arranged
from study.analysis.read.pooling import pooled
from study.analysis.read.samples import as_paired, method_position
from study.analysis.read.short_labels import group_labels, short_labels, variant_names, varying_coordinates
from study.analysis.stats.bounds import bounds_for, names_a_bound
from study.analysis.stats.cells import WORST
from study.analysis.stats.growth import growth
from study.analysis.stats.means import MEANS
from study.analysis.stats.summary import LEVELS, RATES
from study.analysis.tables.notebook import TableText
from study.analysis.tables.paper_layout import Names, for_programs, for_readers, metrics_as_columns
from study.analysis.tables.paper_notes import growth_frame, table_frame
from study.analysis.tables.paper_quantities import TIME, Baseline, TableRequest, compute_numbers
from study.analysis.tables.paper_rows import growth_rows, rows_of
from study.analysis.tables.table import Display, Format, Table
from study.analysis.tables.writers import write
from study.base.errors import StudyError, unknown

GROWTH = "growth"
STATISTICS = (*LEVELS, WORST, *MEANS, GROWTH)
FORMATS = ("table", "latex", "markdown", "csv")
# A metric's label is wrapped at this width where it heads a column.
_HEADING_LETTERS = 12
# This many significant digits identify any double.
_MOST_DIGITS = 17


class _Default(str):
    """A value that the caller did not give. It is told from an equal string by its identity."""


DEFAULT_BY = _Default("n")


def table(
    ds: xr.Dataset,
    metric: MetricName | Iterable[MetricName] = "pole_error",
    by: str = DEFAULT_BY,
    statistic: str = "median",
    *,
    baseline: str | None = None,
    within: float | None = None,
    pool: bool = False,
    intervals: bool = False,
    times: bool = False,
    digits: int | None = None,
    names: Mapping[str, str] | None = None,
    format: Literal["table", "latex", "markdown", "csv"] = "table",
) -> str:
    """Make a table for a paper, with a row for each method and a column for each value of `by`.

    The best method comes first. A value is marked as the winner only if its method is significantly better
    than the others, by the rule of `study.rank`. Ties and methods that mostly fail have marks too. Each
    method uses all its plants, and a row gives their number where it differs.

    Parameters
    ----------
    ds
        Results from `study.run` or `study.open_results`, or a selection of them.
    metric
        A metric, "success_rate", "unstable_rate" or "time". Several stand side by side, in a block for each
        value of `by`.
    by
        A coordinate, such as "family" or a swept option, or "case". Cases that differ in more than that
        get blocks of their own. If n does not vary, the default is a coordinate that does, except in CSV.
        Methods that you have labelled one by one keep their own rows, unless you name their option here.
    statistic
        One of "median", "tail95", "tail99" and "worst", in which failures rank worst. Or "geomean" or
        "mean", which leave out a plant on which a method failed. Or "growth", for the slopes of
        `study.growth`.
    baseline
        The label of a method. The table then holds ratios to that method, on the same plants. It may also be
        a lower bound in the results, such as "gain_norm_fro_bound", or "bound" to divide each metric by its
        own bound.
    within
        A limit on the metric. The table then holds the percentage of plants that are at least that good.
    pool
        Whether to treat all the cases as one sample or, if `by` is given, all those with the same value
        of it.
    intervals
        Whether to add the 95% bounds.
    times
        Whether to add the milliseconds per design.
    digits
        How many significant digits to print. Percentages are not affected.
    names
        What to print in place of a label, a metric or a coordinate. Text between dollar signs is mathematics.
    format
        "table" for plain text, "latex", "markdown", or "csv", which has every digit and no notes.

    Returns
    -------
    str
        The table with its notes, to be printed or written to a file. Jupyter displays it as a table.

    Examples
    --------
    >>> ds = study.open_results("quickstart.zarr")
    >>> text = study.table(ds, "pole_error", intervals=True)
    >>> latex = study.table(ds, "gain_norm_2", baseline="dyadic", format="latex")
    >>> study.table(ds, "success_rate", format="csv").splitlines()[0]
    'block,method,quantity,n=4,n=6,n=8,n=12,n=16'
    """
    results = by_size(as_paired(ds))
    display_names = {key: Display(text) for key, text in (names or {}).items()}
    _check_style(statistic, format, digits)
    metrics = _checked_metrics(results, metric)

    if statistic == GROWTH:
        has_other_options = any([by != "n", times, pool, baseline, within is not None])
        if has_other_options or len(metrics) > 1:
            raise StudyError(
                "statistic: growth is always per state, for one metric, and has no times, pool or baseline"
            )
        return _growth_table(results, metrics[0], format, display_names)

    if within is not None:
        _check_within(results, metrics, statistic, baseline)
    request = _table_request(results, metrics, statistic, baseline, within, times)

    # The columns are headed by `coordinate`. They run along it too, unless pooling has made its values cases.
    coordinate = columns_of(results, by, pool, format)
    along = coordinate
    if pool:
        results, along = _pooled_along(results, coordinate)

    panels = arranged(results, along)
    numbers = compute_numbers(results, request)
    rows_by_metric = {
        quantity.name: list(rows_of(quantity, panels, numbers, intervals, digits))
        for quantity in numbers.quantities
    }
    is_single = len(rows_by_metric) == 1
    rows = next(iter(rows_by_metric.values()))
    heading = coordinate if is_single else ""
    if format == "csv":
        if not is_single:
            rows = metrics_as_columns(rows_by_metric, coordinate, names={})
        return write([for_programs(rows, heading, display_names)], format)

    common, short_names = _short_names(results, panels, along)
    methods = short_labels(results, "algorithm")
    if not methods.common and dimension_of(results, along) == "case":
        short_names |= dict(zip(labels(results, "algorithm"), methods.labels, strict=True))
    for title, name in variant_names(results, along).items():
        short_names[title] = display_names.get(name, name)
    shown_names = short_names | display_names
    frame = table_frame(results, request, numbers, intervals, common, shown_names)
    if not is_single:
        rows = metrics_as_columns(rows_by_metric, coordinate, shown_names)
        headings = {each.name: fill(each.label, _HEADING_LETTERS) for each in numbers.quantities}
        shown_names = headings | shown_names
    return _written(for_readers(rows, heading, frame, shown_names), format)


def columns_of(ds: xr.Dataset, by: str, pool: bool, format: str) -> str:
    """Return the coordinate that heads the columns.

    By default that is n. For readers, if n leaves most blocks with a single column, it is a coordinate that
    does not, or else the case. CSV always keeps its columns.
    """
    if by is not DEFAULT_BY:
        return str(by)
    if pool:
        return "case"
    if format == "csv":
        return "n"
    varying = varying_coordinates(ds)
    if ds.sizes["case"] == 1 and not varying:
        return "n" if "n" in ds.coords else "case"
    for coordinate in sorted(varying, key=lambda name: name != "n"):
        lengths = [len(each.positions) for each in series(ds, coordinate)]
        is_option = dimension_of(ds, coordinate) == "algorithm"
        if is_option or 2 * lengths.count(1) < len(lengths):
            return coordinate
    return "case"


def _short_names(ds: xr.Dataset, panels: list[Panel], along: str) -> tuple[str, dict[str, str]]:
    """Return what the cases have in common, and a short name for each block or, by case, for each column."""
    if along == "case":
        short = short_labels(ds)
        if ds.sizes["case"] == 1:
            return "", {labels(ds, "case")[0]: short.labels[0]}
        return short.common, dict(zip(labels(ds, "case"), short.labels, strict=True))

    groups = [sorted({cell[0] for line in panel.lines for cell in line.cells if cell}) for panel in panels]
    short = group_labels(ds, groups)
    if len(set(short.labels)) < len(panels) or not all(short.labels):
        return short.common, {}
    return short.common, {panel.title: label for panel, label in zip(panels, short.labels, strict=True)}


def _check_style(statistic: str, format: str, digits: Any) -> None:
    """Raise an error unless the statistic, the format and the number of digits are valid."""
    if statistic not in STATISTICS:
        raise StudyError(f"statistic: {unknown(statistic, STATISTICS)}")
    if format not in FORMATS:
        raise StudyError(f"format: {unknown(format, FORMATS)}")
    if digits is None:
        return
    is_whole = isinstance(digits, Integral) and not isinstance(digits, bool)
    if not is_whole or not 1 <= int(digits) <= _MOST_DIGITS:
        raise StudyError(f"digits: must be a whole number from 1 to {_MOST_DIGITS}, not {digits!r:.40}")


def _checked_metrics(ds: xr.Dataset, metric: Any) -> list[str]:
    """Return the names of the metrics, rates and times that were asked for, each once."""
    is_several = isinstance(metric, Iterable) and not isinstance(metric, str)
    listed = list(metric) if is_several else [metric]
    if not listed:
        raise StudyError("metric: name at least one")
    names = []
    for each in listed:
        # A user's own metric may be called "time".
        is_rate_or_time = each in (*RATES, TIME) and each not in ds
        names.append(each if is_rate_or_time else one_metric(ds, each))
    return list(dict.fromkeys(names))


def _check_within(ds: xr.Dataset, metrics: list[str], statistic: str, baseline: str | None) -> None:
    """Raise an error unless the other arguments allow a limit on the metric."""
    is_one_metric = len(metrics) == 1 and metrics[0] in ds
    if not is_one_metric or statistic != "median" or baseline:
        raise StudyError("within: needs one metric, and no statistic or baseline")


def _pooled_along(ds: xr.Dataset, coordinate: str) -> tuple[xr.Dataset, str]:
    """Return the pooled results, and the coordinate of theirs along which the columns run.

    A coordinate of the cases gives a pooled case for each of its values. Otherwise all cases become one.
    """
    if coordinate != "case" and dimension_of(ds, coordinate) == "case":
        return pooled(ds, coordinate), "case"
    return pooled(ds), coordinate


def _table_request(
    ds: xr.Dataset,
    metrics: list[str],
    statistic: str,
    baseline: str | None,
    within: float | None,
    times: bool,
) -> TableRequest:
    """Return what to compute, with the baseline resolved into a method or into lower bounds."""
    bounds = {}
    method = None
    if names_a_bound(ds, baseline):
        bounds = bounds_for(ds, str(baseline), [name for name in metrics if name in ds])
    elif baseline is not None:
        method = Baseline(baseline, method_position(ds, baseline))

    # Beside several metrics the time gets a column of its own. Otherwise it gets a row under each method.
    if times and len(metrics) > 1 and TIME not in metrics:
        return TableRequest([*metrics, TIME], statistic, method, bounds, within, time_rows=False)
    return TableRequest(metrics, statistic, method, bounds, within, time_rows=times)


def _growth_table(ds: xr.Dataset, metric: str, format: Format, names: Names) -> str:
    """Return the table of the slopes of `growth`."""
    slopes = growth(ds, metric)
    rows = growth_rows(ds, slopes)
    if format == "csv":
        return write([for_programs(rows, "", names)], format)
    return _written(for_readers(rows, "", growth_frame(ds, metric, bool(slopes.partial)), names), format)


def _written(tables: list[Table], format: Format) -> str:
    """Return the tables as text. A notebook displays them as tables, unless LaTeX source was asked for."""
    text = write(tables, format, width=None)
    return text if format == "latex" else TableText(text, tables)
