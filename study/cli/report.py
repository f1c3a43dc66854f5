"""study report"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from study.cli.options import Store


def command(
    store: Store,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="By default the store's name with .html, in this folder."),
    ] = None,
) -> None:
    """Write one offline page of findings, plots and tables."""
    from study.analysis.report.page import page
    from study.analysis.report.saving import check_target, save
    from study.config import to_toml
    from study.store import open_results, read_study

    results = open_results(store)
    path = out or Path(f"{Path(store).resolve().name.removesuffix('.zarr')}.html")
    check_target(path)
    text, partial = page(results, store, to_toml(read_study(store)))
    save(text, path)
    print(path)
    if partial:
        print(f"warning: {store} is partial, and so is the report", file=sys.stderr)
