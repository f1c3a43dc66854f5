"""study rank"""

from study.analysis.tables.table import DATA_FORMATS
from study.cli.options import OneMetric, Store, TableFormat
from study.cli.summarize import print_tables


def command(store: Store, metric: OneMetric = "pole_error", format: TableFormat = "table") -> None:
    """Rank all methods on the plants that they share."""
    from study.analysis.stats.ranking import rank
    from study.analysis.tables.ranking_tables import overview
    from study.analysis.tables.summary_tables import records
    from study.store import open_results

    ranking = rank(open_results(store), metric)
    tables = [records(ranking)] if format in DATA_FORMATS else overview(ranking)
    print_tables(tables, format, store, ranking.attrs)
