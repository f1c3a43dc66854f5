"""study table"""

from typing import Annotated, Literal

import typer

from study.base.errors import StudyError
from study.cli.options import Store
from study.cli.selection import Cases, Methods, Names, read_names, selected


def command(
    store: Store,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A metric, success_rate or unstable_rate. May be repeated."),
    ] = None,
    by: Annotated[str, typer.Option(metavar="NAME", help="The coordinate of the columns, or case.")] = "n",
    statistic: Annotated[
        Literal["median", "tail95", "tail99", "growth"],
        typer.Option(help="growth gives the decades per state."),
    ] = "median",
    within: Annotated[
        float | None, typer.Option(metavar="LIMIT", help="Give the share of plants that meet this limit.")
    ] = None,
    intervals: Annotated[bool, typer.Option("--intervals", help="Add the 95% bounds.")] = False,
    times: Annotated[bool, typer.Option("--times", help="Add the milliseconds per design.")] = False,
    format: Annotated[Literal["table", "latex", "markdown", "csv"], typer.Option()] = "table",
    cases: Cases = None,
    methods: Methods = None,
    names: Names = None,
) -> None:
    """Print a paper's table: methods against n, for each metric."""
    from study.analysis.tables.paper import table

    ds = selected(store, cases, methods)
    shown = read_names(names, ds, by)
    metrics = list(dict.fromkeys(metric or ["pole_error"]))
    if format == "csv" and len(metrics) > 1:
        raise StudyError("--metric: a CSV table holds one metric; study summarize --format csv has them all")
    if within is not None and len(metrics) > 1:
        raise StudyError("--within: a limit is for one metric")
    tables = [
        table(
            ds,
            name,
            by,
            statistic,
            within=within,
            intervals=intervals,
            times=times,
            names=shown,
            format=format,
        )
        for name in metrics
    ]
    print(*tables, sep="\n\n")
