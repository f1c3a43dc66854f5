"""Arguments and options that several commands share."""

import shutil
import sys
from typing import Annotated

import typer

from study.analysis.tables.table import Format

PIPED_WIDTH = 80

Store = Annotated[str, typer.Argument(metavar="STORE", help="A store that `study run` wrote.")]
OneMetric = Annotated[str, typer.Option(metavar="NAME", help="The metric that decides.")]
TableFormat = Annotated[Format, typer.Option(help="CSV and JSON hold every statistic in full.")]
Redo = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LABEL",
        help="Replace the stored results of a method, case, family or metric that changed. May be repeated.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def text_width() -> int:
    """The terminal's width, or a fixed one when piped, so that saved output is the same everywhere."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else PIPED_WIDTH
