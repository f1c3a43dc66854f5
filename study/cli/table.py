"""study table"""

from typing import Annotated, Literal

import typer

from study.cli.options import Store
from study.cli.selection import Cases, Methods, Metric, Names, read_names, selected


def command(
    store: Store,
    metric: Metric = "pole_error",
    by: Annotated[str, typer.Option(metavar="NAME", help="The coordinate of the columns, or case.")] = "n",
    statistic: Annotated[
        Literal["median", "tail95", "tail99", "growth"],
        typer.Option(help="growth gives the decades per state."),
    ] = "median",
    intervals: Annotated[bool, typer.Option("--intervals", help="Add the 95% bounds.")] = False,
    times: Annotated[bool, typer.Option("--times", help="Add the milliseconds per design.")] = False,
    format: Annotated[Literal["table", "latex", "markdown", "csv"], typer.Option()] = "table",
    cases: Cases = None,
    methods: Methods = None,
    names: Names = None,
) -> None:
    """Print a paper's table: methods against n, for one metric."""
    from study.analysis.tables.paper import table

    ds = selected(store, cases, methods)
    shown = read_names(names, ds, by)
    print(table(ds, metric, by, statistic, intervals=intervals, times=times, names=shown, format=format))
