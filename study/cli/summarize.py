"""study summarize"""

import sys
from typing import Annotated

import typer

from study.analysis.table import DATA_FORMATS, Format
from study.cli.options import Store, text_width


def command(
    store: Store,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Show this metric's quantiles and intervals. May be repeated."),
    ] = None,
    format: Annotated[Format, typer.Option(help="CSV and JSON hold every statistic in full.")] = "table",
) -> None:
    """Print statistics per case and method."""
    from study.analysis import summary_tables
    from study.analysis.summary import summarize
    from study.analysis.writers import write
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
    print(write(tables, format, text_width()))
    if summary.partial:
        print(f"warning: {store} is partial: {summary.done:,} of {summary.total:,} designs", file=sys.stderr)
