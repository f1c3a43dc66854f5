"""study summarize"""

import sys
from typing import Annotated, Any

import typer

from study.analysis.tables.table import DATA_FORMATS, Format, Table
from study.cli.options import Store, TableFormat, text_width


def command(
    store: Store,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Show this metric's quantiles and intervals. May be repeated."),
    ] = None,
    format: TableFormat = "table",
) -> None:
    """Print statistics per case and method."""
    from study.analysis.stats.summary import summarize
    from study.analysis.tables import summary_tables
    from study.store import open_results

    results = open_results(store)
    if format in DATA_FORMATS or metric:
        summary = summarize(results, metric or None)
        tables = (
            [summary_tables.records(summary)] if format in DATA_FORMATS else summary_tables.by_metric(summary)
        )
    else:
        summary = summarize(results, summary_tables.headline_metrics(results))
        tables = summary_tables.overview(summary)
    print_tables(tables, format, store, summary.attrs)


def print_tables(tables: list[Table], format: Format, store: str, attrs: dict[Any, Any]) -> None:
    """Print the tables, and warn if the `attrs` of their statistics say that the store is partial."""
    from study.analysis.tables.writers import write

    print(write(tables, format, text_width()))
    if attrs["partial"]:
        print(
            f"warning: {store} is partial: {attrs['done']:,} of {attrs['total']:,} designs", file=sys.stderr
        )
