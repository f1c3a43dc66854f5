"""A plant as a folder with a file for each matrix, such as A.csv, or as a workbook with a sheet for each."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.readers import matrix_market, npz_file, octave_text
from study.readers.by_name import choose_files
from study.readers.csv_cells import IN_A_SHEET, Dialect, split
from study.readers.csv_table import CsvTable, read_table, value_of
from study.readers.fields import field_of
from study.readers.limits import MAX_MEGABYTES
from study.readers.text import decode, read_bytes, unreadable
from study.readers.timebase import looks_sampled
from study.readers.variables import Names, Variable
from study.readers.workbook import Workbook

WORKBOOK = ".xlsx"
_PREFERRED = (".csv", ".mtx")
"""A plant that is whole in these formats is read from them alone, so notes and sources may lie beside it."""
_SUFFIXES = (*_PREFERRED, WORKBOOK, ".npy", ".txt", ".dat")


def _field(path: Path) -> str | None:
    """Return the field that a file's name stands for, or None."""
    field = field_of(path.stem) if path.suffix.lower() in _SUFFIXES else None
    return None if field in ("name", "discrete") else field


def _is_plant(names: Iterable[str | None]) -> bool:
    fields = set(names)
    return "A" in fields and bool(fields & {"B", "C"})


def _is_one_matrix(path: Path) -> bool:
    """Return whether a file is one matrix of a plant. A file called a.xlsx or b.txt may hold a whole one."""
    if not (_field(path) and path.is_file()):
        return False
    if path.suffix.lower() not in _PREFERRED:
        with suppress(StudyError):
            data = read_bytes(path, MAX_MEGABYTES)
            if path.suffix.lower() == WORKBOOK:
                return not _is_plant(map(field_of, Workbook(data).sheets))
            return not (octave_text.recognises(data) and len(octave_text.read_variables(data)) > 1)
    return True


def whole_plant(path: Path) -> Path:
    """Return the folder if the path is one of a plant's files, and otherwise the path itself."""
    return path.parent if _is_one_matrix(path) else path


def holds_plant(folder: Path) -> bool:
    """Return whether a folder has a file for the matrix A."""
    return any(_field(path) == "A" and _is_one_matrix(path) for path in folder.glob("*"))


@dataclass(frozen=True)
class _Folder:
    """The matrices of a folder, by the stems of their files."""

    files: dict[str, Path]

    @property
    def kinds(self) -> dict[str, str]:
        return {stem: path.suffix[1:] for stem, path in self.files.items()}

    def read(self, name: str, field: str, A: CsvTable | None) -> Any:
        return _read_file(self.files[name], field, A)

    def location(self, name: str) -> str:
        return f"{self.files[name]}: "


@dataclass(frozen=True)
class _Sheets:
    """The matrices of a workbook, by the names of their sheets."""

    path: Path
    book: Workbook

    @property
    def kinds(self) -> dict[str, str]:
        return dict.fromkeys(self.book.sheets, "sheet")

    def read(self, name: str, field: str, A: CsvTable | None) -> Any:
        return read_table(self.book.rows(name), IN_A_SHEET, field, A)

    def location(self, name: str) -> str:
        return f"{self.path}: sheet {name}: "


def read_fields(source: Path, names: Names, timed: bool) -> dict[str, Any]:
    """Return the value of each field of the plant in a folder or a workbook.

    How a matrix is read depends on its field and on A. So the matrices are first chosen by their names alone.
    """
    matrices: _Folder | _Sheets
    with located(f"{source}: "):
        if source.is_dir():
            matrices = _Folder(_files(source, names))
        else:
            matrices = _Sheets(source, Workbook(read_bytes(source, MAX_MEGABYTES)))
        chosen = choose_files({name: Variable.unusable(kind) for name, kind in matrices.kinds.items()}, names)

    fields: dict[str, Any] = {}
    A: CsvTable | None = None
    for field, name in sorted(chosen.items()):
        with located(matrices.location(name)):
            content = matrices.read(name, field, A)
            fields[field] = value_of(content, field) if isinstance(content, CsvTable) else content
        if field == "A":
            A = (
                content
                if isinstance(content, CsvTable)
                else CsvTable.without_layout(len(np.atleast_2d(content)))
            )

    may_be_wrong_time = "dt" in fields and not timed and "dt" not in names
    if may_be_wrong_time and _has_sampled_copy(source, matrices.kinds, chosen["A"], names):
        del fields["dt"]
    return fields


def _has_sampled_copy(source: Path, matrices: Iterable[str], A: str, names: Names) -> bool:
    """Return whether the sample time belongs to a matrix such as Ad. The user must then have named A."""
    copies = [name for name in matrices if looks_sampled(name)]
    if not copies or looks_sampled(A):
        return False
    if "A" not in names:
        raise StudyError(
            f"{source}: holds both A and the sampled {copies[0]}; choose with --names A=A or A={copies[0]}"
        )
    return True


def _files(folder: Path, names: Names) -> dict[str, Path]:
    """Return the files that may hold a matrix, by their stems."""
    paths = [path for path in sorted(folder.glob("*")) if path.suffix.lower() in _SUFFIXES and path.is_file()]
    first_path: dict[str, Path] = {}
    for path in _in_preferred_formats(paths, names):
        other = first_path.setdefault(_field(path) or path.stem, path)
        if other != path and (_field(path) or path.stem in names.values()):
            raise StudyError(f"has both {other.name} and {path.name}; keep one")
    if not first_path:
        raise StudyError(
            f"has no A.csv; a plant's folder needs an A and a B, as {' or '.join(_SUFFIXES)} files"
        )
    return {path.stem: path for path in first_path.values()}


def _in_preferred_formats(paths: list[Path], names: Names) -> list[Path]:
    """Keep only the preferred formats and the named files, if the plant is whole in those."""
    kept = [path for path in paths if path.suffix.lower() in _PREFERRED]
    stems = {path.stem for path in kept}
    fields = set(map(_field, kept))
    if not (_is_plant(fields) or names.get("A") in stems):
        return paths
    for path in paths:
        field = _field(path)
        if path.stem in names.values() and path.stem not in stems:
            kept.append(path)
        elif field and field not in fields and field not in names:
            warnings.warn(
                f"{path} is not read, as the plant is in another format; to read it, "
                f"give the name {field}={path.stem}",
                stacklevel=1,
            )
    return kept


def _read_file(path: Path, field: str, A: CsvTable | None) -> Any:
    """Return a `CsvTable`, or an array if the format has no layout."""
    data = read_bytes(path, MAX_MEGABYTES)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return npz_file.read_npy(data)
    if suffix == WORKBOOK:
        return read_table(Workbook(data).only_table(field), IN_A_SHEET, field, A)
    if octave_text.recognises(data):  # It writes only the diagonal of eye(2).
        variables = octave_text.read_variables(data)
        if len(variables) != 1:
            raise StudyError("holds several variables; give it as the plant's file")
        return next(iter(variables.values())).load()
    text = decode(data)
    if suffix == ".mtx":
        return matrix_market.read_matrix(text)
    like = A.dialect if A else None
    if field == "dt":  # A sample time is one number, so a lone comma in it is a decimal mark.
        like = Dialect(";")
    with unreadable("is not CSV text; save it as CSV"):
        rows, separator = split(text, like)
        return read_table(rows, separator, field, A)
