"""Tables in each format. Whatever a label holds, it stays text."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from study.analysis.tables.table import Format, Table, printable
from study.analysis.tables.text import write_text

# An underscore between two letters or digits is never emphasis, so method names stay legible.
MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
LATEX_ESCAPES = str.maketrans(
    {c: "\\" + c for c in "&%$#_{}"}
    # After a row's \\, a bare bracket or star would be read as its argument.
    | {c: "{" + c + "}" for c in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def write(tables: Sequence[Table], format: Format, width: int = 80) -> str:
    """Write the tables one after another, without a final line break. CSV and JSON take exactly one."""
    if format == "table":
        return "\n\n".join(write_text(table, width) for table in tables)
    if format in ("markdown", "latex"):
        return "\n\n".join(map(_markdown if format == "markdown" else _latex, tables))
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


def _grid(table: Table) -> list[tuple[str, ...]]:
    columns = ([printable(c.heading.replace("\n", " ")), *c.cells()] for c in table.columns)
    return list(zip(*columns, strict=True))


def escape_markdown(text: str) -> str:
    return MARKDOWN_SPECIAL.sub(r"\\\g<0>", printable(text))


def _markdown(table: Table) -> str:
    rows = [[escape_markdown(cell) for cell in row] for row in _grid(table)]
    rows.insert(1, [":--" if column.label else "--:" for column in table.columns])
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join([f"### {escape_markdown(table.title)}", body, *map(escape_markdown, table.notes)])


def _latex(table: Table) -> str:
    """A booktabs tabular; the title and notes are comments, for the author to word a caption from."""
    heading, *rows = (
        " & ".join(cell.translate(LATEX_ESCAPES) for cell in row) + r" \\" for row in _grid(table)
    )
    alignment = "".join("l" if column.label else "r" for column in table.columns)
    comments = [f"% {printable(text).translate(LATEX_ESCAPES)}" for text in (table.title, *table.notes)]
    body = [r"\toprule", heading, r"\midrule", *rows, r"\bottomrule"]
    return "\n".join([*comments, rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"])
