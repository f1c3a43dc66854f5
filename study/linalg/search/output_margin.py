"""Push the least stable pole of an output-feedback loop inwards, by BFGS with a weak Wolfe search.

The objective has kinks and cusps where poles tie or meet. BFGS copes with them as long as the line search
asks only for the weak conditions. Each lane keeps its own bracket, so every evaluation serves all lanes.
"""

import math

import numpy as np

from study.base.plants import Array
from study.linalg.dense.matrix import Pack
from study.linalg.search.output_equations import (
    copied,
    differences,
    dot,
    loop_polynomials,
    move,
    newton,
    project,
    take,
)
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import routine, stacked
from study.linalg.simd.lanes import conj, join, lanes, larger, re, size, some, sqrt, square, where
from study.linalg.simd.packs import load, store, zeros

# Each pole is charged for an error of this size in the coefficients, some hundreds of roundings. That keeps
# the search from a margin that exists only while a multiple pole stays unsplit.
_NOISE = 1e-13
_ROOT_TOLERANCE = 1e-7  # Relative to the pole. The sweep that finds it so also squares it.
_SWEEPS = 40
_RETURN_STEPS = 5
_DECREASE, _CURVATURE = 1e-4, 0.9  # The usual Wolfe constants.
_FIRST_STEP = 0.2  # Relative to the gain.
_STALLED = 1e-10  # A step this short, relative to the gain, ends the search.
_SMALL_GAIN = 0.1  # Added to |x| in both, since x may be zero.


@routine
def _value(polynomial: Pack, degree: int, z: Pack) -> Pack:
    value = polynomial[0] + 0j
    for j in range(1, degree + 1):
        value = value * z + polynomial[j]
    return value


@routine
def _spread(z: Pack, i: int) -> Pack:
    """The derivative at z[i] of the monic polynomial with the roots z."""
    slope = lanes(1.0 + 0j)
    for j in range(len(z)):
        if j != i:
            slope *= z[i] - z[j]
    return slope


@routine
def _follow_roots(polynomial: Pack, z: Pack, doubt: Pack, active: Pack) -> None:
    """Move z to the roots by Durand and Kerner's iteration, leaving each one's last step in `doubt`."""
    d, total = len(z), lanes(0.0)
    for i in range(d):
        total += square(z[i])
    for i in range(d):
        # The nudge lets a pair become two real roots, and the reverse.
        fresh = (1.0 + i / d) * complex(0.6, 0.8) ** (2 * i + 1)
        z[i] = where(total < math.inf, z[i] + 1e-4 * (size(z[i]) + 1e-4) * fresh, fresh)
    for _ in range(_SWEEPS):
        moving = total < 0.0
        for i in range(d):
            slope = _spread(z, i)
            step = _value(polynomial, d, z[i]) * conj(slope) * (1.0 / square(slope))
            z[i], doubt[i] = where(active, z[i] - step, z[i]), where(active, size(step), doubt[i])
            moving |= size(step) > _ROOT_TOLERANCE * (size(z[i]) + 1e-3)
        active &= moving
        if not some(active):
            break


@routine
def _worst_pole(P: Pack, z: Pack, centre: Pack, discrete: bool, gradient: Pack, active: Pack) -> Pack:
    """The largest real part, or distance from `centre`, of a root of P's last row; and its gradient."""
    d, polynomial, doubt = len(z), P[len(P) - 1], zeros(z.shape, centre)
    _follow_roots(polynomial, z, doubt, active)
    worst, pole, factor, total = lanes(-math.inf), z[0], z[0], lanes(0.0)
    for i in range(d):
        slope, modulus, terms = _spread(z, i), sqrt(square(z[i])), lanes(1.0)
        for j in range(1, d + 1):
            terms = terms * modulus + size(polynomial[j])
        level, outward = re(z[i]), join(lanes(1.0), 0.0)
        if discrete:
            level = sqrt(square(z[i] - centre))
            outward = conj(z[i] - centre) / level
        level += doubt[i] + _NOISE * terms / size(slope)
        pole, factor = where(level > worst, z[i], pole), where(level > worst, outward / slope, factor)
        worst, total = larger(worst, level), total + level
    for i in range(len(gradient)):
        gradient[i] = -re(factor * _value(P[i], d, pole))
    return where(size(total) < math.inf, worst, math.inf)


@routine
def _divide(P: Pack, divisor: Pack) -> None:
    """Put each row's quotient in its first entries."""
    for i in range(len(P)):
        for j in range(1, P.shape[1] + 1 - len(divisor)):
            for k in range(1, min(j + 1, len(divisor))):
                P[i, j] -= divisor[k] * P[i, j - k]


@routine
def _update(H: Pack, s: Pack, y: Pack, mask: Pack) -> None:
    """BFGS's update of the inverse Hessian, in the lanes of the mask."""
    Hy, curvature = copied(s), dot(s, y)
    for i in range(len(s)):
        Hy[i] = dot(H[i], y) / curvature
    weight, mask = (1.0 + dot(y, Hy)) / curvature, mask & (curvature > 0.0)
    for i in range(len(s)):
        for j in range(len(s)):
            H[i, j] += where(mask, weight * s[i] * s[j] - s[i] * Hy[j] - Hy[i] * s[j], 0.0)


@stacked
def widen_margin(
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
    """The best gain x met with |weights x| <= 1, and its worst pole's real part or distance from the centre.

    The poles `kept` (N, k), whose polynomials are `divisors`, stay placed and do not count. A search ends
    early once it reaches its goal. The level is infinite where no gain was within the bound.
    """
    out, levels, q, zero = np.empty(starts.shape), np.empty(len(A)), starts.shape[1], lanes(0.0)
    for first in range(0, len(A), WIDTH):
        a, b, c, x = load(A, first), load(B, first), load(C, first), load(starts, first)
        w, centre, goal = load(weights, first), load(centres, first), load(goals, first)
        L, divisor = differences(load(kept, first), len(a), lanes(1.0 + 0j)), load(divisors, first)
        z, H = zeros((len(a) - len(L),), lanes(0j)), zeros((q, q), zero)
        z[0] = math.nan
        trial, best, s, y = copied(x), copied(x), copied(x), copied(x)
        g, gradient, direction = zeros((q,), zero), zeros((q,), zero), zeros((q,), zero)
        f, least, t, low, high = lanes(math.inf), lanes(math.inf), zero, zero, zero
        active = dot(x, x) < math.inf
        for turn in range(evaluations):
            move(trial, x, t, direction)
            solved, basis = active, L
            if len(L):
                solved, basis = newton(a, b, c, L, trial, active, q - q + _RETURN_STEPS)
            P = loop_polynomials(a, b, c, trial)
            _divide(P, divisor)
            level = where(solved, _worst_pole(P, z, centre, discrete, gradient, solved), math.inf)
            for i in range(q):
                s[i] = w[i] * trial[i]
            norm = sqrt(dot(s, s))
            record = active & (norm <= 1.0) & (level < least)
            take(record, best, trial)
            least = where(record, level, least)

            # Beyond the bound, a penalty that outgrows any margin that more gain can buy.
            steepness = where(norm > 1.0, 2.0 * (1.0 + size(least)), 0.0)
            steepness = where(steepness < math.inf, steepness, 2.0)
            level += steepness * (norm - 1.0)
            for i in range(q):
                gradient[i] += where(norm > 1.0, steepness * w[i] * s[i] / norm, 0.0)
            project(basis, gradient)

            slope, reach = dot(g, direction), sqrt(dot(trial, trial)) + _SMALL_GAIN
            lower = level < f + _DECREASE * t * slope
            accepted = lower & (dot(gradient, direction) >= _CURVATURE * slope)
            move(s, trial, lanes(-1.0), x)
            move(y, gradient, lanes(-1.0), g)
            project(basis, y)
            if turn == 0:
                for i in range(q):
                    H[i, i] = _FIRST_STEP * reach / sqrt(dot(gradient, gradient))
            else:
                _update(H, s, y, accepted)
            take(accepted, x, trial)
            take(accepted, g, gradient)
            for i in range(q):
                s[i] = -dot(H[i], g)
            project(basis, s)
            take(accepted, direction, s)
            f = where(accepted, level, f)
            low = where(accepted, 0.0, where(lower, t, low))
            high = where(accepted, math.inf, where(lower, high, t))
            between = where(low > 0.0, 0.5 * (low + high), 0.3 * high)
            t = where(accepted, 1.0, where(high < math.inf, between, 3.0 * t))
            active &= (least > goal) & ((t - low) * sqrt(dot(direction, direction)) > _STALLED * reach)
            if not some(active):
                break
        store(out, first, best)
        store(levels, first, least)
    return out, levels
