"""study compare"""

from typing import Annotated

import typer

from study.cli.options import OneMetric, Store, TableFormat
from study.cli.summarize import opened, print_statistics


def command(
    store: Store,
    a: Annotated[str, typer.Argument(metavar="A", help="The label of the method whose wins are counted.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The label of the other method.")],
    metric: OneMetric = "pole_error",
    format: TableFormat = "table",
) -> None:
    """Compare two methods on the same plants."""
    from study.analysis.stats.comparison import compare
    from study.analysis.tables.comparison_tables import overview

    print_statistics(compare(opened(store, format), a, b, metric), overview, format, store)
