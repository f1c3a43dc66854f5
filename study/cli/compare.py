"""study compare"""

from typing import Annotated

import typer

from study.analysis.tables.table import DATA_FORMATS
from study.cli.options import OneMetric, Store, TableFormat
from study.cli.summarize import print_tables


def command(
    store: Store,
    a: Annotated[str, typer.Argument(metavar="A", help="The label of the method whose wins are counted.")],
    b: Annotated[str, typer.Argument(metavar="B", help="The label of the other method.")],
    metric: OneMetric = "pole_error",
    format: TableFormat = "table",
) -> None:
    """Compare two methods on the same plants."""
    from study.analysis.stats.comparison import compare
    from study.analysis.tables.comparison_tables import overview, records
    from study.store import open_results

    comparison = compare(open_results(store), a, b, metric)
    tables = [records(comparison)] if format in DATA_FORMATS else overview(comparison)
    print_tables(tables, format, store, comparison.attrs)
