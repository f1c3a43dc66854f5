"""study summarize"""

import sys
from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Annotated, Any

import typer

from study.analysis.tables.table import DATA_FORMATS, Format, Table, printable
from study.base.errors import StudyError
from study.cli.options import Pool, Store, TableFormat, text_width
from study.cli.selection import Cases, selected


def command(
    store: Store,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Show this metric's percentiles, with confidence intervals. May be repeated."
        ),
    ] = None,
    format: TableFormat = "table",
    cases: Cases = None,
    pool: Pool = False,
) -> None:
    """Print success rates and metrics for each case and method.

    Examples:
        study summarize quickstart.zarr
        study summarize quickstart.zarr --metric gain_norm_2 --case "*-n8-*"
    """
    more = print_summary(store, metric, format, cases, pool)
    if format == "table" and not metric:
        print("\nFor more:", *more, sep="\n  ", file=sys.stderr)


def print_summary(
    store: str,
    metrics: list[str] | None = None,
    format: Format = "table",
    cases: list[str] | None = None,
    pool: bool = False,
) -> list[str]:
    """Print the summary of a store, and return the commands that show more."""
    from study.analysis.read.pooling import pooled
    from study.analysis.stats.summary import summarize
    from study.analysis.tables import overview, summary_tables
    from study.base.commands import Commands

    results = opened(store, format, cases)
    sample = pooled(results) if pool else results
    if format in DATA_FORMATS:
        print_statistics(summarize(sample, metrics or None), lambda _: [], format, store)
        return []

    summary = summarize(sample, metrics or overview.headline_metrics(sample))
    rates = [] if metrics else overview.headline_rates(sample)
    by_league = _verdicts(sample, summary, [*rates, *summary.metrics])
    is_overview = format == "table" and not metrics
    if is_overview and not summary.partial and _has_only_errors(summary):
        print("No design gave a gain, so there is nothing to summarize.")
        return [Commands(store, {}).shell("report")]

    is_by_method = is_overview and overview.is_long(summary, by_league)
    if metrics:
        layout = summary_tables.by_metric
    elif is_by_method:
        layout = overview.by_method
    else:
        layout = overview.by_case
    print_statistics(summary, partial(layout, by_league=by_league), format, store)
    if is_overview:
        _print_cause(sample, summary)
        _print_worst(results, store)
    return _further_commands(store, results, summary, pool, is_by_method)


def _further_commands(store: str, results: Any, summary: Any, pool: bool, is_by_method: bool) -> list[str]:
    """Return the commands that show more. A table by method hides the cases, so one of those is offered."""
    from study.base.commands import Commands

    commands = Commands(store, {})
    more = [commands.shell("report")]
    if is_by_method:
        more.append(commands.shell("summarize", "--case", str(results["case"].values[0])))
    if summary.metrics:
        pooling = ["--pool"] if pool else []
        more.append(commands.shell("summarize", "--metric", summary.metrics[0], *pooling))
    return more


def _has_only_errors(summary: Any) -> bool:
    """Return whether some designs count, and all of those failed. A table would then hold only "inf"."""
    return bool(0 < summary["count_failed"].sum() == summary["counted"].sum())


def _verdicts(results: Any, summary: Any, metrics: list[str]) -> Any:
    """Return the verdicts on these metrics, or none if the methods did not get the same plants."""
    from study.analysis.read.samples import as_paired
    from study.analysis.stats.winners import verdicts

    try:
        paired = as_paired(results)
    except StudyError:
        return {}
    return verdicts(paired, summary, metrics)


def _print_cause(results: Any, summary: Any) -> None:
    """Print the parameters that drive the failures of one method, if the plants have parameters."""
    from study.analysis.report.cause_text import cause_sentence
    from study.analysis.report.findings import method_names
    from study.analysis.report.scope import Scope
    from study.analysis.stats.causes import main_causes

    for causes in main_causes(results, summary)[:1]:
        text = cause_sentence(causes, method_names(results)[causes.method], Scope(results).at(causes.case))
        print("", fill(printable(text), text_width()), sep="\n")


def _print_worst(results: Any, store: str) -> None:
    """Print, for each fixed controller, the command that replays its most unstable plant."""
    from study.analysis.read.studies import has_fixed_controller
    from study.analysis.report.worst import worst_of_each_method
    from study.base.commands import Commands
    from study.store.backends import folder_at
    from study.store.foreign import is_copy

    is_fixed = has_fixed_controller(results)
    if not is_fixed.any() or is_copy(folder_at(store)):  # A saved copy cannot be replayed.
        return
    fixed = results.isel(case=is_fixed)
    commands = Commands(store, results.attrs)
    lines = []
    for method, (case, plant) in worst_of_each_method(fixed).items():
        lines.append(commands.replay(fixed["case"].values[case], fixed["algorithm"].values[method], plant))
    if lines:
        print("\nThe worst plant of each controller:", *lines, sep="\n  ")


def opened(store: str, format: str, cases: list[str] | None) -> Any:
    """Open the results, with the cases sorted by size. CSV and JSON keep the store's order for programs."""
    from study.analysis.read.catalogue import by_size

    results = selected(store, cases, None)
    return results if format in DATA_FORMATS else by_size(results)


def print_statistics(
    statistics: Any, layout: Callable[[Any], list[Table]], format: Format, store: str
) -> None:
    """Print the tables of `layout`, or every value for CSV and JSON, and warn if the store is partial."""
    from study.analysis.tables.summary_tables import records
    from study.analysis.tables.writers import write

    tables = [records(statistics)] if format in DATA_FORMATS else layout(statistics)
    print(write(tables, format, text_width()))
    if statistics.partial:
        print(
            f"warning: {store} is partial: {statistics.done:,} of {statistics.total:,} designs",
            file=sys.stderr,
        )
