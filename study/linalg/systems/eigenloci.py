"""The eigenvalues of a square response, which may be far more sensitive than its entries."""

import numpy as np

from study.base.plants import Array
from study.linalg.poles.large import ROUNDING
from study.linalg.systems.exact_response import ExactResponse
from study.linalg.systems.system import Response, probe

_AGREEMENT = 1e-9


def eigenvalues(response: Response, rows: Array, frequencies: Array, by_witness: bool = False) -> Array:
    """(P, m), in the order of their real parts."""
    M = response.matrices(rows, frequencies, by_witness)
    if not isinstance(response, ExactResponse):
        return _in_doubles(_jittered(M) if by_witness else M)
    values = _in_doubles(M)
    errors = np.abs(values.real - _in_doubles(_jittered(M)).real)
    for point in np.flatnonzero(~(errors <= _AGREEMENT * np.abs(values.real)).all(axis=1)):
        values[point] = np.sort(response.eigenvalues(int(rows[point]), float(frequencies[point])))
    return values


def _jittered(M: Array) -> Array:
    return np.asarray(M * (1 + (4 + 3j) * ROUNDING * probe(M[0].size).reshape(M[0].shape)))


def _in_doubles(M: Array) -> Array:
    finite = np.asarray(np.isfinite(M).all(axis=(1, 2)))
    values = np.linalg.eigvals(np.where(finite[:, None, None], M, 0j))
    return np.where(finite[:, None], np.sort(values, axis=1), np.nan)
