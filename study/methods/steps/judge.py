"""Rates candidate gains from their true poles, with the kernels that the metrics use."""

import numpy as np

from study.base.plants import Array, Plants
from study.base.poles import damping_rate, pole_scale
from study.linalg.dense.algebra import frobenius_norm
from study.linalg.poles.exact import ExactLoop
from study.linalg.poles.matching import match
from study.linalg.poles.spectrum import (
    eigenvector_conditions,
    true_poles,
    true_poles_again,
    wide_product,
    widen,
)

# A method is not told the tolerance of its study, so it holds candidates to the default one.
_TOLERANCE = 1e-6
# A kernel's poles stand if their errors are under this share of their gaps, of the stability margin and of
# the largest target. That is finer than the tolerance, and than the least lead by which a candidate wins.
_RESOLVED = 1e-8


def judge(plants: Plants, K: Array, targets: Array, objective: str, output: bool) -> tuple[Array, ...]:
    """For finite gains: the objective (smaller is better, never NaN), whether they meet the (N, k) targets,
    and whether the other poles are stable. Targets that are not assigned are NaN.
    """
    feedback, scale = wide_product(K, plants.C) if output else widen(K), pole_scale(np.nan_to_num(targets))

    def exact(row: int) -> ExactLoop:
        return ExactLoop(plants.A[row], plants.B[row], K[row], plants.C[row] if output else None)

    poles, doubtful = _poles(plants, feedback, targets, scale)
    loops = {row: exact(row) for row in doubtful.tolist()}
    for row, loop in loops.items():
        poles[row] = loop.poles()
    repeats = np.maximum((targets[:, :, None] == targets[:, None]).sum(axis=2), 1)
    miss, owners = match(targets, poles, scale[:, None] * _TOLERANCE ** (1 / repeats))
    damping = damping_rate(poles[..., 0], plants.discrete)
    if objective == "conditioning":
        value = eigenvector_conditions(plants.A, plants.B, feedback, poles)[1]
        for row in {*np.flatnonzero(~np.isfinite(value)).tolist(), *loops}:
            value[row] = (loops.get(row) or exact(row)).eigenvector_conditions()[1]
    else:
        value = frobenius_norm(K) if objective == "gain_norm" else -damping.min(axis=1)
    stable = np.asarray(((owners >= 0) | (damping > 0)).all(axis=1))
    return np.where(np.isnan(value), np.inf, value), miss <= 1, stable


def _poles(plants: Plants, feedback: Array, targets: Array, scale: Array) -> tuple[Array, Array]:
    """The wide poles (N, n, 2), and the rows in which no kernel vouches for them."""
    n, rows = plants.n, np.arange(len(plants))
    guesses = scale[:, None] * np.cumprod(np.full(n, -0.77 + 0.71j))  # A spiral, for the unassigned poles.
    np.copyto(guesses[:, : targets.shape[1]], targets, where=~np.isnan(targets))
    poles = np.empty((len(plants), n, 2), complex)
    for kernel in (true_poles, true_poles_again):
        poles[rows], errors, gaps = kernel(plants.A[rows], plants.B[rows], feedback[rows], guesses[rows])
        margin = np.abs(damping_rate(poles[rows, :, 0], plants.discrete).min(axis=1))
        finest = np.minimum(gaps, np.minimum(margin, scale[rows])[:, None])
        if not len(rows := rows[~(errors < _RESOLVED * finest).all(axis=1)]):
            break
    return poles, rows
