"""A plant as a folder of A.csv, B.csv and so on, or of Matrix Market files.

A is square, so its shape shows whether it has a header or an index of numbers, as pandas writes them. The
other files cannot always show that, and are then taken to be written as A is.
"""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from study.base.errors import StudyError, located
from study.base.poles import parse_poles
from study.plants.files import matrix_market
from study.plants.files.csv_cells import SPACES, Dialect, Row, decimal_mark, is_numeric, plain, split
from study.plants.files.fields import field_of, real_number
from study.plants.files.limits import MAX_MEGABYTES
from study.plants.files.text import decode, read_bytes, unreadable
from study.plants.files.variables import Names, Variable, choose_files, looks_sampled

_INDEX_NAMES = re.compile(r"|unnamed: 0|index|idx|id|row|no\.?|nr\.?|state|output", re.IGNORECASE)


@dataclass(frozen=True)
class _Table:
    rows: list[Row]
    """The values alone, spelled as in Python."""
    dialect: Dialect
    heading: list[str]
    numbered_columns: bool
    numbered_rows: bool


_SUFFIXES = (".csv", ".mtx")


def _field(path: Path) -> str | None:
    field = field_of(path.stem) if path.suffix.lower() in _SUFFIXES else None
    return None if field in ("name", "discrete") else field


def whole_plant(path: Path) -> Path:
    """The folder, if the path is one of a plant's files; otherwise the path itself."""
    return path.parent if _field(path) and path.is_file() else path


def holds_plant(folder: Path) -> bool:
    return any(_field(path) == "A" for path in folder.glob("*"))


def read_fields(folder: Path, names: Names, timed: bool) -> dict[str, Any]:
    paths: dict[str, Path] = {}
    for path in sorted(folder.glob("*")):
        if path.suffix.lower() in _SUFFIXES:
            other = paths.setdefault(_field(path) or path.stem, path)
            if other != path and (_field(path) or path.stem in names.values()):
                raise StudyError(f"{folder}: has both {other.name} and {path.name}; keep one")
    if not paths:
        raise StudyError(
            f"{folder}: has no A.csv; a plant's folder needs A.csv and B.csv, or A.mtx and B.mtx"
        )
    tables: list[_Table] = []

    def load(path: Path, field: str) -> Any:
        text = decode(read_bytes(path, MAX_MEGABYTES))
        if path.suffix.lower() == ".mtx":
            return matrix_market.read_matrix(text)
        with unreadable("is not CSV text; save it as CSV"):
            table = _table(text, "C" if field == "E" and tables else field, tables[0] if tables else None)
            if not table.rows and field not in ("D", "E", "poles"):
                raise StudyError("holds no numbers")
            tables.extend([table] if field == "A" else [])
            return _poles(table) if field == "poles" else _numbers(table.rows)

    # How a file is read depends on its field, and on A. So first the files are chosen, by their names alone.
    with located(f"{folder}: "):
        listed = {path.stem: Variable(path.suffix[1:], partial(Path, path)) for path in paths.values()}
        chosen = choose_files(listed, names)
    fields = {}
    for field, stem in sorted(chosen.items()):
        with located(f"{listed[stem].load()}: "):
            fields[field] = load(listed[stem].load(), field)
    twin = next((stem for stem in listed if stem != chosen["A"] and looks_sampled(stem)), None)
    if twin and "dt" in fields and not timed and "dt" not in names and not looks_sampled(chosen["A"]):
        if "A" not in names:
            raise StudyError(
                f"{folder}: holds both A and the sampled {twin}; choose with --names A=A or A={twin}"
            )
        del fields["dt"]
    return fields


def _table(text: str, field: str, A: _Table | None) -> _Table:
    like = A.dialect if A else None
    # A sample time is one number, so a lone comma in it is a decimal mark.
    rows, separator = split(text, Dialect(";") if field == "dt" else like)
    heading: list[str] = []
    while rows and _is_heading(rows, separator):
        heading = rows.pop(0).cells
    if not rows:
        if heading:
            raise StudyError(f'holds no numbers, only text such as "{heading[-1]:.40}"')
        return _Table([], Dialect(separator), heading, False, False)

    top, below = rows[0].cells, rows[1:]
    corner = not top[0] or _INDEX_NAMES.fullmatch(top[0])
    # An empty corner, or none at all, over an index leaves no doubt.
    certain = bool(below) and (
        bool(corner and _counts(top[1:]))
        or (_counts(top) and len(top) + 1 == len(below[0].cells) and _is_index(below))
    )
    if certain:
        heading, rows = rows[0].cells, below
    indexed = bool(rows) and _has_index(rows, heading, field, A)
    numbered_rows = indexed and is_numeric(rows[0].cells[0])
    if indexed:
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    named = bool(rows) and len(heading) == len(rows[0].cells) > 1
    numbered = certain or (not named and _has_numbered_header(rows, field, A))
    if numbered and not certain:
        rows = rows[1:]
    mark = decimal_mark(rows, separator, like)
    rows = [Row(row.line, [plain(cell, mark) for cell in row.cells]) for row in rows]
    return _Table(rows, Dialect(separator, mark), heading, numbered, numbered_rows)


def _is_heading(rows: list[Row], separator: str) -> bool:
    """Whether the first row is one. A title may hold a number, but a faulty row of data is never dropped."""
    top, last = rows[0].cells, rows[-1].cells
    numbers = sum(map(is_numeric, top))
    if not numbers:
        return True
    if numbers > 1 or len(rows) < 2 or is_numeric(top[0]) or not re.match(r"[^\W\d]{2}", top[0]):
        return False
    above_header = not any(map(is_numeric, rows[1].cells))
    words = separator == SPACES and len(top) > 2
    return above_header or words or (is_numeric(last[0]) and len(top) != len(last))


def _counts(cells: list[str]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..., written as whole numbers."""
    return bool(cells) and any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _is_index(rows: list[Row]) -> bool:
    column = [row.cells[0] for row in rows]
    return _counts(column) or all(cell and not is_numeric(cell) for cell in column)


def _has_index(rows: list[Row], heading: list[str], field: str, A: _Table | None) -> bool:
    width = len(rows[0].cells)
    if width < 2:
        return False
    if len(heading) == width and not heading[0]:
        return True
    if not _is_index(rows):
        return False
    if not is_numeric(rows[0].cells[0]):
        return True
    if A is None:
        return width == len(rows) + 1
    if field == "C":
        return width == len(A.rows) + 1
    if len(heading) == width:
        return bool(_INDEX_NAMES.fullmatch(heading[0])) or (A.numbered_rows and heading[:1] == A.heading[:1])
    if field in ("B", "poles") and len(rows) == 1 and width <= len(A.rows):
        return False
    if A.numbered_rows and (len(heading) == width - 1 or not A.heading):
        return True
    start = rows[0].cells[0]
    if A.numbered_rows or (field == "B" and len(rows) > 2 and start == "0" and _has_fractions(rows)):
        raise StudyError(
            f"line {rows[0].line}: the first column counts up from {start}, so it may be an index; "
            f"delete it, or write {start}.0 for its {start} if it is data"
        )
    return False


def _has_fractions(rows: list[Row]) -> bool:
    return any(re.search("[.,]", cell) for row in rows for cell in row.cells)


def _has_numbered_header(rows: list[Row], field: str, A: _Table | None) -> bool:
    if len(rows) < 2 or not _counts(top := rows[0].cells):
        return False
    if A is None:
        return len(rows) == len(top) + 1
    n = len(A.rows)
    if field == "dt" or (field in ("B", "poles") and len(rows) == n + 1):
        return True
    if field == "B" and len(rows) == n:
        doubtful = A.numbered_columns and top[0] == "0"
    elif A.numbered_columns and top[0] == "0":
        return True
    elif field == "C":
        doubtful = A.numbered_columns or (top[0] == "0" and (n > 2 or _has_fractions(rows)))
    else:
        doubtful = field == "poles" and len(top) > 1
    if doubtful:
        raise StudyError(
            f'line {rows[0].line}: "{",".join(top):.40}" may be a header or a row of {field}; '
            f"delete it, or write {top[0]}.0 for its {top[0]} if it is data"
        )
    return False


def _numbers(rows: list[Row]) -> list[list[float]]:
    matrix = []
    for row in rows:
        matrix.append(
            [real_number(cell, f"line {row.line}, column {j}") for j, cell in enumerate(row.cells, 1)]
        )
        if len(row.cells) != len(rows[0].cells):
            raise StudyError(
                f"line {row.line} has {len(row.cells)} values but line {rows[0].line} has "
                f"{len(rows[0].cells)}; fill every cell, and with decimal commas separate them by semicolons"
            )
    return matrix


def _poles(table: _Table) -> Any:
    rows = table.rows
    if [name[:2].lower() for name in table.heading[-2:]] == ["re", "im"]:
        return parse_poles([complex(*parts) for parts in _numbers(rows)])
    wide = [row for row in rows if len(row.cells) > 1]
    if wide and len(rows) > 1:
        raise StudyError(
            f'line {wide[0].line}: "{",".join(wide[0].cells):.40}" may be one pole or several; write one '
            "to a line, as in -2.5+1j, or head two columns with real and imag"
        )
    return parse_poles([cell for row in rows for cell in row.cells]) if rows else None
