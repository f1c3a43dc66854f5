"""From named values, whatever format they were read from, to a checked plant."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.base.plants import Array
from study.base.poles import parse_poles
from study.plants.files.text import check_readable

_NAMES = {key.lower(): key for key in ("A", "B", "C", "D", "dt", "poles", "name")} | {"ts": "dt"}


@dataclass(frozen=True, eq=False)
class PlantFile:
    """One plant: A is (n, n), B is (n, m) and C is (p, n)."""

    A: Array
    B: Array
    C: Array
    dt: float | None
    """The sample time; None in continuous time."""
    poles: Array | None
    name: str
    has_feedthrough: bool = False
    """Whether D is non-zero. That matters only to a loop that is closed through y."""


def field_of(key: str) -> str | None:
    """The field that a key or a file's stem names, in either case."""
    return _NAMES.get(key.strip().lower())


def build_plant(values: Mapping[str, Any], name: str) -> PlantFile:
    """Check the fields, whose keys may be in either case. Other keys are ignored."""
    fields = _known_fields(values)
    for key in "AB":
        if key not in fields:
            raise StudyError(f"{key}: is required; a plant needs the matrices A and B, each a list of rows")
    A = np.atleast_2d(_matrix(fields, "A"))
    n = len(A)
    if A.shape != (n, n):
        raise StudyError(f"A: must be square, not {_size(A)}")
    B = _matrix(fields, "B")
    if B.ndim == 1 or B.shape == (1, n):
        B = B.reshape((1, -1) if n == 1 else (-1, 1))
    if len(B) != n:
        hint = "; transpose it" if B.shape[1] == n else ""
        raise StudyError(f"B: is {_size(B)} but needs {n} rows, one for each state of A{hint}")
    C = _matrix(fields, "C") if "C" in fields else np.eye(n)
    if C.ndim == 1 or C.shape == (n, 1):
        C = C.reshape((-1, 1) if n == 1 else (1, -1))
    if C.shape[1] != n:
        hint = "; transpose it" if len(C) == n else ""
        raise StudyError(f"C: is {_size(C)} but needs {n} columns, one for each state of A{hint}")
    has_feedthrough = "D" in fields and bool(_matrix(fields, "D").any())
    with located("poles: "):
        poles = parse_poles(fields["poles"]) if "poles" in fields else None
        if poles is not None and len(poles) > n:
            raise StudyError(f"{len(poles)} poles are too many for n = {n}; give at most {n}")
    with located("name: "):
        name = check_readable(str(fields.get("name", "")).strip()) or name
    return PlantFile(A, B, C, _sample_time(fields.get("dt")), poles, name, has_feedthrough)


def _known_fields(values: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    spelling: dict[str, str] = {}
    for key, value in values.items():
        field = field_of(key)
        # A workspace may hold both A and an unrelated a.
        if field is None or (key != field and key.lower() == field.lower() and field in values):
            continue
        value = _plain(value, field)
        # MATLAB writes an absent value as [].
        if value in (None, [], "") or (field == "dt" and fields.get(field) == value):
            continue
        if field in fields:
            raise StudyError(f'{field}: is given twice, as "{spelling[field]}" and "{key}"; keep one')
        fields[field], spelling[field] = value, key
    return fields


def _plain(value: Any, field: str) -> Any:
    """Arrays as lists. MATLAB and CSV files have only matrices, even for one number or a list of poles."""
    if isinstance(value, np.ndarray | np.generic):
        array: Array = np.asarray(value)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        elif array.dtype.kind == "b":
            array = array.astype(float)
        elif array.dtype.kind == "S":
            array = np.char.decode(array, errors="replace")
        value = array.tolist() if array.size else None
    while field in ("dt", "name", "poles") and isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value


def _matrix(fields: dict[str, Any], key: str) -> Array:
    """A matrix, or a vector where the value is a flat list or one number."""
    value = fields[key] if isinstance(fields[key], list | tuple) else [fields[key]]
    if not any(isinstance(row, list | tuple) for row in value):
        return np.array([real_number(entry, f"{key}: entry {j}") for j, entry in enumerate(value, 1)])
    for i, row in enumerate(value, 1):
        if not isinstance(row, list | tuple) or not row:
            raise StudyError(f"{key}: row {i} must be a list of numbers, not {row!r:.40}")
        if len(row) != len(value[0]):
            raise StudyError(
                f"{key}: rows must be equally long, but row 1 has {len(value[0])} entries "
                f"and row {i} has {len(row)}"
            )
    return np.array(
        [
            [real_number(entry, f"{key}: row {i}, column {j}") for j, entry in enumerate(row, 1)]
            for i, row in enumerate(value, 1)
        ]
    )


def real_number(value: Any, where: str) -> float:
    if isinstance(value, complex) and not value.imag:
        value = value.real
    if isinstance(value, Real | str) and not isinstance(value, bool):
        with suppress(ValueError, OverflowError):
            number = float(value.replace("\N{MINUS SIGN}", "-") if isinstance(value, str) else value)
            if isfinite(number):
                return number + 0.0
    shown = (
        "null" if value is None else "empty" if value == "" else "NaN" if value != value else f"{value!r:.40}"
    )
    raise StudyError(f"{where} is {shown}; it must be a finite real number")


def _sample_time(value: Any) -> float | None:
    # python-control writes true, and MATLAB -1, for discrete time with no stated period.
    if value is True or value == -1:
        return 1.0
    dt = real_number(value, "dt: the sample time") if value else 0.0
    if dt < 0:
        raise StudyError(f"dt: must be positive, or 0 for continuous time, not {value}")
    return dt or None


def _size(matrix: Array) -> str:
    return " x ".join(map(str, matrix.shape))
