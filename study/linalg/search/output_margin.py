"""Maximise the decay rate of an output-feedback loop, by BFGS with a weak Wolfe search.

The objective is the level of the least stable pole: its real part or, in discrete time, its distance from a
centre. The poles are the roots of the characteristic polynomial c(s), and a simple one changes by

    d(pole) = -dc(pole) / c'(pole).

The objective has kinks and cusps where poles tie or meet. BFGS copes with them as long as the line search
asks only for the weak conditions.
"""

import math
from typing import cast

import numpy as np

from study.base.plants import Array
from study.linalg.dense.matrix import Pack
from study.linalg.dense.vectors import copied, dot, move, take
from study.linalg.search.output_equations import differences, loop_polynomials, newton
from study.linalg.search.quasi_newton import (
    BFGS_ENTRIES,
    BFGS_ROWS,
    BRACKET_LOW,
    DIRECTION,
    POINT,
    STEP,
    VALUE,
    bfgs_step,
)
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import needs_machine_code, routine, stacked
from study.linalg.simd.lanes import conj, join, lanes, larger, re, size, some, sqrt, square, where
from study.linalg.simd.packs import load, store, zeros

# Each pole is charged for an error of this size in the coefficients, some hundreds of roundings. That keeps
# the search from a decay rate that exists only while a multiple pole stays unsplit.
_NOISE = 1e-13
# A root has converged when its step is this small, relative to the root. That step squares the error.
_ROOT_TOLERANCE = 1e-7
_SMALL_ROOT = 1e-3  # This is added to the root's size, since a root may be zero.
_MOST_SWEEPS = 40
_NUDGE = 1e-4  # Moving the old roots by this fraction lets a pair become two real roots, and the reverse.
# The Newton steps that may put the kept poles back after a step. See `simd/constants.py` for the type.
_RETURN_STEPS = cast(int, np.int64(5))
_FIRST_STEP = 0.2  # Relative to the gain.
_STALLED = 1e-10  # A step this short, relative to the gain, ends the search.
_SMALL_GAIN = 0.1  # This is added to |x| for both of those, since x may be zero.


@routine
def _horner(polynomial: Pack, degree: int, z: Pack) -> Pack:
    """Return the value at z of the polynomial in the first degree + 1 entries, highest power first."""
    value = polynomial[0] + 0j
    for j in range(1, degree + 1):
        value = value * z + polynomial[j]
    return value


@routine
def _derivative_at_root(z: Pack, i: int) -> Pack:
    """Return the derivative at z[i] of the monic polynomial with the roots z."""
    slope = lanes(1.0 + 0j)
    for j in range(len(z)):
        if j != i:
            slope *= z[i] - z[j]
    return slope


@routine
def _follow_roots(polynomial: Pack, z: Pack, last_steps: Pack, active: Pack) -> None:
    """Move z to the roots of a monic polynomial, by Durand and Kerner's iteration, in the active lanes.

    z holds the roots of a nearby polynomial, or a NaN to start afresh. `last_steps` gets the size of each
    root's last step, which estimates its error.
    """
    d = len(z)
    total = lanes(0.0)
    for i in range(d):
        total += square(z[i])
    for i in range(d):
        fresh = (1.0 + i / d) * complex(0.6, 0.8) ** (2 * i + 1)  # These points lie on a spiral.
        nudged = z[i] + _NUDGE * (size(z[i]) + _NUDGE) * fresh
        z[i] = where(total < math.inf, nudged, fresh)
    for _ in range(_MOST_SWEEPS):
        moving = total < 0.0  # This is false in every lane.
        for i in range(d):
            slope = _derivative_at_root(z, i)
            step = _horner(polynomial, d, z[i]) * conj(slope) * (1.0 / square(slope))
            z[i] = where(active, z[i] - step, z[i])
            last_steps[i] = where(active, size(step), last_steps[i])
            moving |= size(step) > _ROOT_TOLERANCE * (size(z[i]) + _SMALL_ROOT)
        active &= moving
        if not some(active):
            break


@routine
def _worst_pole(P: Pack, z: Pack, centre: Pack, discrete: bool, gradient: Pack, active: Pack) -> Pack:
    """Return the highest level of a root of P's last row, and fill in its gradient by the gain's entries.

    The other rows of P are the derivatives of that polynomial, and z (d,) follows its roots from call to
    call. Each level includes the root's possible error. The result is infinite if a level is not finite.
    """
    d = len(z)
    polynomial = P[len(P) - 1]
    last_steps = zeros(z.shape, centre)
    _follow_roots(polynomial, z, last_steps, active)
    worst = lanes(-math.inf)
    pole = z[0]
    factor = z[0]
    sum_of_levels = lanes(0.0)
    for i in range(d):
        slope = _derivative_at_root(z, i)
        modulus = sqrt(square(z[i]))
        size_of_terms = lanes(1.0)
        for j in range(1, d + 1):
            size_of_terms = size_of_terms * modulus + size(polynomial[j])
        # The level changes by the real part of outward * d(pole).
        level = re(z[i])
        outward = join(lanes(1.0), 0.0)
        if discrete:
            level = sqrt(square(z[i] - centre))
            outward = conj(z[i] - centre) / level
        level += last_steps[i] + _NOISE * size_of_terms / size(slope)
        pole = where(level > worst, z[i], pole)
        factor = where(level > worst, outward / slope, factor)
        worst = larger(worst, level)
        sum_of_levels = sum_of_levels + level
    for i in range(len(gradient)):
        gradient[i] = -re(factor * _horner(P[i], d, pole))
    return where(size(sum_of_levels) < math.inf, worst, math.inf)


@routine
def _divide(P: Pack, divisor: Pack) -> None:
    """Divide each row of P by the monic `divisor`, and leave the quotient in the row's first entries."""
    for i in range(len(P)):
        for j in range(1, P.shape[1] + 1 - len(divisor)):
            for k in range(1, min(j + 1, len(divisor))):
                P[i, j] -= divisor[k] * P[i, j - k]


@routine
def _penalised(
    level: Pack, gradient: Pack, weights: Pack, weighted: Pack, norm: Pack, best_level: Pack
) -> Pack:
    """Return the level plus a penalty in |weights x| - 1, and add the penalty's gradient to `gradient`.

    `weighted` is weights x, and `norm` is its length. There is no penalty within the bound. Beyond it, the
    penalty is steep enough to outgrow any decay rate that more gain can give.
    """
    is_beyond = norm > 1.0
    steepness = where(is_beyond, 2.0 * (1.0 + size(best_level)), 0.0)
    steepness = where(steepness < math.inf, steepness, 2.0)
    for i in range(len(gradient)):
        gradient[i] += where(is_beyond, steepness * weights[i] * weighted[i] / norm, 0.0)
    return level + steepness * (norm - 1.0)


@needs_machine_code  # Python and numba raise a complex scalar to a power by different formulas.
@stacked
def maximise_decay_rate(
    A: Array,
    B: Array,
    C: Array,
    kept: Array,
    divisors: Array,
    starts: Array,
    weights: Array,
    centres: Array,
    goals: Array,
    discrete: bool,
    evaluations: int,
) -> tuple[Array, Array]:
    """Return the best gain x (N, m p) found with |weights x| <= 1, and the level (N,) of its worst pole.

    The product with `weights` is entry by entry. The poles `kept` (N, k), whose polynomials are `divisors`,
    stay placed and do not count. A search ends early once its level reaches its goal. The level is infinite
    where no gain was within the bound.
    """
    gains = np.empty(starts.shape)
    levels = np.empty(len(A))
    unknowns = starts.shape[1]
    zero = lanes(0.0)
    for first in range(0, len(A), WIDTH):
        a = load(A, first)
        b = load(B, first)
        c = load(C, first)
        x = load(starts, first)
        w = load(weights, first)
        centre = load(centres, first)
        goal = load(goals, first)
        L = differences(load(kept, first), len(a), lanes(1.0 + 0j))
        divisor = load(divisors, first)
        poles = zeros((len(a) - len(L),), lanes(0j))
        H = zeros((unknowns, unknowns), zero)
        poles[0] = math.nan  # There are no earlier poles to start from.
        trial = copied(x)
        best = copied(x)
        weighted = copied(x)
        gradient = zeros((unknowns,), zero)
        V = zeros((BFGS_ROWS, unknowns), zero)
        line = zeros((BFGS_ENTRIES,), zero)
        best_level = lanes(math.inf)
        active = dot(x, x) < math.inf
        line[VALUE] = math.inf
        all_lanes = zero == 0.0
        take(all_lanes, V[POINT], x)
        for iteration in range(evaluations):
            move(trial, V[POINT], line[STEP], V[DIRECTION])
            if len(L) > 0:
                solved, normals = newton(a, b, c, L, trial, active, _RETURN_STEPS)
            else:  # No pole is kept, so there are no equations, and L serves as their empty basis.
                solved = active
                normals = L
            P = loop_polynomials(a, b, c, trial)
            _divide(P, divisor)
            level = where(solved, _worst_pole(P, poles, centre, discrete, gradient, solved), math.inf)

            for i in range(unknowns):
                weighted[i] = w[i] * trial[i]
            norm = sqrt(dot(weighted, weighted))
            is_best = active & (norm <= 1.0) & (level < best_level)
            take(is_best, best, trial)
            best_level = where(is_best, level, best_level)

            value = _penalised(level, gradient, w, weighted, norm, best_level)
            gain_size = sqrt(dot(trial, trial)) + _SMALL_GAIN
            bfgs_step(V, H, line, trial, value, gradient, normals, _FIRST_STEP * gain_size, iteration)
            next_move = (line[STEP] - line[BRACKET_LOW]) * sqrt(dot(V[DIRECTION], V[DIRECTION]))
            active &= (best_level > goal) & (next_move > _STALLED * gain_size)
            if not some(active):
                break
        store(gains, first, best)
        store(levels, first, best_level)
    return gains, levels
