"""The optimal control behind implicit model following, for stacks in any coordinates.

Zeytinoglu (1981), sections 4-2 and 5-1. The error is e = (A - model) x + B u, and costs e'Qe + u'Ru.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from study.base.plants import Array
from study.linalg.dense.algebra import frobenius_norm, matmul, solve
from study.linalg.systems.riccati import Regulators, regulator

# A cost this much smaller than that of doing nothing is the square of rounding errors.
_MATCHED = 1e-24


def without_cross_term(A: Array, B: Array, gap: Array, Q: Array, R: Array) -> tuple[Array, Regulators]:
    """K_M of equation (4-25) for gap = A - model, and the "hat" regulator problem (4-21) that is left."""
    BQ = matmul(B.mT, Q)
    new_R = matmul(BQ, B) + R
    K = solve(new_R, matmul(BQ, gap))
    return K, Regulators(A - matmul(B, K), B, _stage_cost(gap, B, K, Q, R), new_R)


def steady_gain(A: Array, B: Array, model: Array, Q: Array, R: Array, discrete: bool) -> Array:
    """Equation (4-26), or in discrete time the limit of `backward_gains`; NaN where there is none."""
    gap = A - model
    # Recursion (5-7) carries the cost through the gap, where the continuous equation carries it through A.
    K, rest = without_cross_term(gap if discrete else A, B, gap, Q, R)
    # A perfect match costs nothing, and is optimal even for an unstable model.
    rows = ~(frobenius_norm(rest.Q) <= _MATCHED * frobenius_norm(matmul(gap.mT, matmul(Q, gap))))
    if rows.any():
        K[rows] += regulator(*rest.rows(rows), discrete)[0]
    return K


def backward_gains(gap: Array, B: Array, weights: Iterable[tuple[Array, Array]], M: Array) -> Iterator[Array]:
    """Recursion (5-5) to (5-7) from the end weight M: a gain for each Q(k) and R(k), last stage first."""
    for Q, R in weights:
        W = M + Q
        BW = matmul(B.mT, W)
        K = solve(matmul(BW, B) + R, matmul(BW, gap))
        yield K
        M = _stage_cost(gap, B, K, W, R)


def _stage_cost(gap: Array, B: Array, K: Array, Q: Array, R: Array) -> Array:
    """The cost of u = -Kx as a sum of squares, which rounding cannot make indefinite."""
    error = gap - matmul(B, K)
    cost = matmul(error.mT, matmul(Q, error)) + matmul(K.mT, matmul(R, K))
    return np.asarray((cost + cost.mT) / 2)
