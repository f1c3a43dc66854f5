"""The weights of a quadratic cost: numbers that multiply the identity, or symmetric matrices."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from study.base.options import one_of
from study.base.plants import Array
from study.methods.interface import check_shape

# A matrix that was computed, say as C'C, is symmetric and semidefinite only to rounding.
_ROUNDING = 1e-12


def _eigenvalue_floor(weight: float | list[list[float]]) -> float:
    """The least eigenvalue once the diagonal is scaled to ones, so that units do not matter."""
    if not isinstance(weight, list):
        return float(np.sign(weight))
    if not weight or any(len(row) != len(weight) for row in weight):
        raise ValueError("must be a number or a square matrix")
    sizes = np.sqrt(np.abs(np.diagonal(weight)))
    sizes[sizes == 0] = 1.0
    M = np.array(weight) / sizes / sizes[:, None]
    if np.abs(M - M.T).max() > _ROUNDING**0.5:
        raise ValueError("must be symmetric")
    return float(np.linalg.eigvalsh(M + M.T)[0] / 2)


def _semidefinite(weight: Any) -> Any:
    if _eigenvalue_floor(weight) < -_ROUNDING:
        raise ValueError(
            "must be positive semidefinite" if isinstance(weight, list) else "must not be negative"
        )
    return weight


def is_definite(weight: Any) -> bool:
    return _eigenvalue_floor(weight) > _ROUNDING


def _definite(weight: Any) -> Any:
    if not is_definite(weight):
        raise ValueError("must be positive definite" if isinstance(weight, list) else "must be positive")
    return weight


Weight = Annotated[
    float | list[list[float]], one_of("a finite number or a square matrix"), AfterValidator(_semidefinite)
]
PositiveWeight = Annotated[Weight, AfterValidator(_definite)]


def weight_matrices(weight: Any, count: int, size: int) -> Array:
    """The weight as a stack (count, size, size). A larger matrix gives its leading block."""
    M = np.array(weight)[:size, :size] if isinstance(weight, list) else weight * np.eye(size)
    return np.broadcast_to((M + M.T) / 2, (count, size, size))


def check_weights(options: Any, n: int, m: int, p: int) -> None:
    check_shape("Q", options.Q, n, n)
    check_shape("R", options.R, m, m)
