"""study compare"""

from typing import Annotated

import typer

from study.cli.options import OneMetric, Pool, Store, TableFormat
from study.cli.selection import Cases
from study.cli.summarize import opened, print_statistics


def command(
    store: Store,
    a: Annotated[str, typer.Argument(metavar="A", help="The label of the method whose wins are counted.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The label of the other method.")],
    metric: OneMetric = "pole_error",
    format: TableFormat = "table",
    cases: Cases = None,
    pool: Pool = False,
) -> None:
    """Compare two methods on the same plants."""
    from study.analysis.stats.comparison import compare
    from study.analysis.tables.comparison_tables import overview

    print_statistics(compare(opened(store, format, cases), a, b, metric, pool=pool), overview, format, store)
