"""Robust placement: of all gains that place the poles, the one with the best-conditioned eigenvectors.

Each eigenvector is free within an m-dimensional space. L-BFGS minimises the Frobenius condition number over
those choices from several seeded starts, and the gain is then formed in wide arithmetic and rounded once.
O(n^4) per plant for the spaces, and O(n^3) for each of about a hundred steps.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from study.base.options import Options
from study.base.plants import Array, groups
from study.base.poles import pole_scale
from study.linalg.dense.algebra import frobenius_norm, matmul
from study.linalg.dense.krylov import chain_lengths, controllable_basis
from study.linalg.search.eigenstructure import allowed_spaces, gain_from
from study.linalg.search.eigenvectors import minimise
from study.methods.interface import Gains, Method, Request
from study.methods.steps.jordan import spread_repeats
from study.methods.steps.last_digits import ACCURATE, improve_last_digits

# A search ends when six steps improve the logarithm of the squared objective by less than the first number,
# or after the second number of steps. If a plant is too large to converge briefly, its start hardly matters.
_BRIEF, _FINAL = (1e-3, 40), (5e-5, 400)
_ENTRIES_AT_ONCE = 1 << 21
_ROUNDING = 2.0**-52
# With equal weights the objective is the bound on what rounding the gain does to the poles.
_LEAST_ERROR = 0.5


class RobustOptions(Options):
    gain_weight: float = Field(0.0, ge=0, lt=1)
    starts: int = Field(8, strict=True, ge=1, le=1000)


def design(request: Request, options: RobustOptions) -> Gains:
    plants = request.plants
    indices = chain_lengths(plants.A, plants.B, in_turn=True)
    poles = spread_repeats(request.targets, indices)
    poles = np.take_along_axis(poles, np.argsort(poles.imag != 0, axis=1, kind="stable"), axis=1)
    step = max(1, _ENTRIES_AT_ONCE // (plants.n * plants.m * (plants.n + plants.m) * options.starts))
    gains, everyone = Gains.none(len(request), plants.m, plants.n), np.arange(len(request))
    for key, rows in groups(np.hstack([indices > 0, (poles.imag == 0).sum(axis=1, keepdims=True)])):
        for some in np.split(everyone[rows], range(step, len(everyone[rows]), step)):
            gains.put(some, _accurately(request[some], poles[some], key[:-1] > 0, options))
    return gains


def _accurately(request: Request, poles: Array, independent: Array, options: RobustOptions) -> Gains:
    """The best-conditioned gain or, where rounding spoils its poles, the most accurate of a few others."""
    K, X, bound = _best_conditioned(request, poles, independent, options)
    gains = Gains(K, inverted=X, details={"eigenvectors": X})
    rows = np.flatnonzero(~(bound < ACCURATE))
    if not len(rows):
        return gains
    K[rows], misses = improve_last_digits(request[rows], K[rows])
    cautious = options.model_copy(update={"gain_weight": _LEAST_ERROR})
    for balanced in (False, True) if independent.sum() > 1 else ():
        rows, misses = rows[~(misses < 1)], misses[~(misses < 1)]
        if not len(rows):
            break
        part = request[rows]
        other, vectors, _ = _best_conditioned(part, poles[rows], independent, cautious, balanced)
        other, other_misses = improve_last_digits(part, other)
        better = other_misses < misses
        K[rows[better]], X[rows[better]], misses[better] = (
            other[better],
            vectors[better],
            other_misses[better],
        )
    return gains


def _best_conditioned(
    request: Request, poles: Array, independent: Array, options: RobustOptions, balanced: bool = False
) -> tuple[Array, Array, Array]:
    """The gain, its eigenvectors in real form, and a bound on the relative pole error from rounding it."""
    A, B, reals = request.plants.A, request.plants.B, int((poles[0].imag == 0).sum())
    if balanced:  # By powers of two, so that it is exactly the same plant.
        D = controllable_basis(A, B)[1][:, :, None]
        scaled = replace(request.plants, A=A * D.mT / D, B=B / D)
        K, X, bound = _best_conditioned(replace(request, plants=scaled), poles, independent, options)
        return K / D.mT, X * D, bound
    if not independent.all():
        mixes = _useful_inputs(B, independent)
        merged = replace(request, plants=replace(request.plants, B=matmul(B, mixes)))
        K, X, bound = _best_conditioned(merged, poles, independent[independent], options)
        return matmul(mixes, K), X, bound
    spaces = allowed_spaces(A, B, poles, reals)
    coordinates, values = _search(request, spaces[..., 0], reals, options)
    K, X = (M.mT.copy() for M in gain_from(spaces, coordinates, reals))
    # With a gain weight the objective does not tell the condition number, so the poles are always checked.
    inverse = np.inf if options.gain_weight else np.exp(values / 2)
    return K, X, _ROUNDING * inverse * frobenius_norm(B) * frobenius_norm(K) / pole_scale(poles)


def _search(request: Request, spaces: Array, reals: int, options: RobustOptions) -> tuple[Array, Array]:
    """Search briefly from every start, and then to the end from each plant's best one."""
    count, n, m = spaces.shape[:3]
    settings = (reals, options.gain_weight)
    if m == 1:
        return minimise(spaces, np.ones((count, n, 1)), *settings, 0.0, 1)
    starts = request.draws.normal("robust starts", options.starts, n, m).reshape(-1, n, m)
    coordinates, values = minimise(np.repeat(spaces, options.starts, axis=0), starts, *settings, *_BRIEF)
    winners = np.arange(count) * options.starts + values.reshape(count, -1).argmin(axis=1)
    return minimise(spaces, coordinates[winners], *settings, *_FINAL)


def _useful_inputs(B: Array, independent: Array) -> Array:
    """Orthonormal mixes (N, m, rank) of the inputs that leave out those mixes which have no effect."""
    lengths = np.linalg.norm(B, axis=2, keepdims=True)
    return np.linalg.svd(B / np.where(lengths > 0, lengths, 1.0))[2][:, : independent.sum()].mT


METHOD = Method(design, "Best-conditioned eigenvectors, by optimisation (ours)", RobustOptions, cost=100.0)
