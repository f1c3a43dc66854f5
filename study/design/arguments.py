"""From what a caller passes to checked stacks of plants and targets."""

from numbers import Real
from typing import Any

import numpy as np

from study.base.errors import StudyError
from study.base.plants import Array, Plants
from study.base.poles import parse_poles


def read_matrix(name: str, value: Any) -> Array:
    """A finite real array of its own, of any shape."""
    try:
        M = np.array(value)
        if np.iscomplexobj(M) and M.imag.any():
            raise StudyError(f"{name} has complex entries; it must be real")
        M = M.real.astype(float)
    except StudyError:
        raise
    except (TypeError, ValueError):
        raise StudyError(f"{name} must be a matrix of numbers with rows of equal length") from None
    if not np.isfinite(M).all():
        where = ", ".join(map(str, np.argwhere(~np.isfinite(M))[0]))
        raise StudyError(f"{name}[{where}] is NaN or infinite")
    return M


def read_plants(A: Any, B: Any, C: Any, dt: Any) -> Plants:
    A = np.atleast_2d(read_matrix("A", A))
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise StudyError(f"A must be square, but its shape is {A.shape}")
    n = len(A)
    B = read_matrix("B", B)
    B = B.reshape(n, -1) if B.ndim < 2 and B.size == n else B
    if B.ndim != 2 or len(B) != n or not B.size:
        raise StudyError(f"B must have {n} rows, as A has, but its shape is {B.shape}")
    C = np.eye(n) if C is None else np.atleast_2d(read_matrix("C", C))
    if C.ndim != 2 or C.shape[1] != n or not C.size:
        raise StudyError(f"C must have {n} columns, as A has, but its shape is {C.shape}")
    if dt is not None and not (isinstance(dt, Real) and 0 <= float(dt) < np.inf):
        raise StudyError(f"dt must be a positive sampling time, or None for continuous time, not {dt!r}")
    return Plants(A[None], B[None], C[None], discrete=bool(dt))


def read_targets(poles: Any, plants: Plants) -> Array:
    targets = parse_poles(poles)
    if len(targets) > plants.n:
        raise StudyError(f"{len(targets)} poles are given, but the plant has only {plants.n} states")
    return targets[None]


def read_tolerance(tolerance: Any) -> float:
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < 1):
        raise StudyError(f"tolerance must be between 0 and 1, not {tolerance!r}")
    return float(tolerance)
