"""Tables in each format. Whatever a label holds, it stays text."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from study.analysis.tables.latex import BETWEEN, write_latex
from study.analysis.tables.table import Format, Table, escaped, printable
from study.analysis.tables.text import write_text

# An underscore between two letters or digits is never emphasis, so method names stay legible.
MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def write(tables: Sequence[Table], format: Format, width: int | None = 80) -> str:
    """Write the tables one after another, without a final line break. CSV and JSON take exactly one."""
    if format == "table":
        return "\n\n".join(write_text(table, width) for table in tables)
    if format == "markdown":
        return "\n\n".join(map(_markdown, tables))
    if format == "latex":
        return f"\n{BETWEEN}\n".join(map(write_latex, tables))
    (table,) = tables
    keys = [column.heading for column in table.columns]
    rows = list(zip(*(column.values for column in table.columns), strict=True))
    if format == "json":
        return strict_json([dict(zip(keys, row, strict=True)) for row in rows])
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(csv_cell, row) for row in [keys, *rows])
    return out.getvalue().removesuffix("\n")


def strict_json(value: Any) -> str:
    """JSON that any parser takes: NaN is null, infinities are strings, complex numbers are [real, imag]."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def csv_cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run a cell that starts like a formula.
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def _escape_markdown(text: str) -> str:
    return MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


def _markdown_cell(text: str) -> str:
    """A bar ends a cell even inside mathematics."""
    return re.sub(r"(?<!\\)\|", r"\\|", escaped(text, _escape_markdown))


def _markdown(table: Table) -> str:
    columns = []
    for column in table.columns:
        cells = [_markdown_cell(cell) for cell in column.cells()]
        cells = [f"**{cell}**" if column.is_best(row) else cell for row, cell in enumerate(cells)]
        if column is table.grouped()[1][0]:
            cells = [f"&emsp;{cell}" if table.is_minor(row) else cell for row, cell in enumerate(cells)]
        heading = type(column.heading)(column.heading.replace("\n", " "))
        columns.append([_markdown_cell(heading), ":--" if column.label else "--:", *cells])
    body = "\n".join(f"| {' | '.join(row)} |" for row in zip(*columns, strict=True))
    title = f"### {_escape_markdown(table.title)}" if table.title else ""
    return "\n\n".join(filter(None, [title, body, *map(_escape_markdown, (table.warning, *table.notes))]))
