"""Output feedback with all m p gains: place every target or, failing that, maximise the stability margin.

Both are local searches from seeded starts, at O(min(m, p) n^3 + m p n^2) a step. A plant for which no start
succeeds may still have a solution.
"""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from study.base.options import Options
from study.base.plants import Array, Plants
from study.base.poles import damping_rate, pole_scale
from study.linalg.poles.spectrum import true_poles, wide_product
from study.methods.interface import Gains, Method, Request
from study.methods.output import output_locus
from study.methods.output.rank_one import gain_limit
from study.methods.output.search import Search, norms

# Starts in each round of placement. Only plants that are still open go on to the next.
_ROUNDS = (8, 8, 32, 128)
# With fewer gains than targets only special targets can be placed, so the attempt is brief.
_BRIEF_ROUNDS = (2,)
_ACCURATE = 3e-7  # An estimated pole error that ends the rounds: safely under the default tolerance.
_PLACED = 1e-3  # With a larger one, the gain does not count as a placement at all.
_MARGIN_STARTS = 8
_BRIEF, _FINAL = 50, 200  # Evaluations for every start, and then for the best.
_ODD = 0.5**0.5  # Irrational, so that poles of our choosing miss evenly spaced targets.
_LEVEL_DIGITS = 6  # Margins that agree this far, relative to the targets, tie: the smaller gain wins.
_AT_LIMIT = 0.99  # The margin search nears its bound from inside, and never quite lands on it.


class OutputCompleteOptions(Options):
    max_gain: PositiveFloat | None = None


def design(request: Request, options: OutputCompleteOptions) -> Gains:
    plants, count = request.plants, len(request)
    if plants.p < plants.m:
        dual = design(replace(request, plants=plants.dual()), options)
        return replace(dual, K=dual.K.mT)
    search, limit = Search.of(request), gain_limit(request, options.max_gain)
    rounds = _ROUNDS if request.targets.shape[1] <= plants.m * plants.p else _BRIEF_ROUNDS
    K, too_large = _place(request, search, options.max_gain or np.inf, rounds)
    placed, limited = np.isfinite(norms(K)), np.zeros(count, bool)
    if request.targets.shape[1] < min(plants.n, plants.m * plants.p) and placed.any():
        K[placed] = _move_the_rest(request[placed], search[placed], K[placed], limit[placed])
        limited = norms(K) >= _AT_LIMIT * limit
    if not placed.all():
        K[~placed] = _stabilise(request[~placed], search[~placed], limit[~placed], options)
        limited = np.where(placed, limited, too_large | (norms(K) >= _AT_LIMIT * limit))
    assigned = np.where(placed[:, None], request.targets, np.nan)
    gains = Gains(K.reshape(count, plants.m, plants.p), assigned=assigned, limited=limited)
    inert = ~np.asarray(plants.B.any(axis=(1, 2)) & plants.C.any(axis=(1, 2)))
    return gains.refuse(inert, "B or C is zero, so no output feedback has any effect")


def _starts(request: Request, search: Search, purpose: str, count: int) -> Array:
    """Seeded gains (N, count, m p) whose sizes range over powers of two around the natural one."""
    numbers = request.draws.normal(f"output_complete {purpose}", count, search.units.shape[1] + 1)
    return (
        np.ldexp(numbers[:, :, 1:], np.rint(1.5 * numbers[:, :, :1] - 1).astype(int)) * search.units[:, None]
    )


def _best(gains: Array, *keys: Array) -> tuple[Array, Array]:
    """The index of each plant's lowest entry by the keys, the first key first, and then by its norm."""
    return np.arange(len(gains)), np.lexsort([norms(gains), *keys[::-1]], axis=1)[:, 0]


def _place(request: Request, search: Search, bound: float, rounds: tuple[int, ...]) -> tuple[Array, Array]:
    """The smallest accurate gain found within the bound, or NaN; and where the bound alone was in the way."""
    K, error = np.full(search.units.shape, np.nan), np.full(len(request), np.inf)
    rows, too_large = np.arange(len(request)), np.zeros(len(request), bool)
    for turn, count in enumerate(rounds):
        part = search[rows]
        starts = _starts(request[rows], part, f"round {turn}", count)
        if turn == 0:
            starts[:, 0] = 0.0
            found = part.solve(starts)
            found = part.shrink(found[_best(found)][:, None])
        else:
            # The smallest gain need not be the least sensitive, so now every solution gets its chance.
            found = part.solve(starts)
            found = np.hstack([part.shrink(found), found])
        found, errors = part.refine(found)
        over = norms(found) > bound
        too_large[rows] |= (over & (errors <= _PLACED)).any(axis=1)
        errors[over] = np.inf
        best = _best(found, np.maximum(errors, _ACCURATE))
        better = errors[best] < np.minimum(error[rows], _PLACED)
        K[rows[better]], error[rows[better]] = found[best][better], errors[best][better]
        if not len(rows := rows[error[rows] > _ACCURATE]):
            break
    return K, too_large


def _race(search: Search, starts: Array, limit: Array, discrete: bool) -> tuple[Array, Array]:
    """Search briefly from every start, then at length from the best: all the gains, and their levels."""
    found, levels = search.widen(starts, limit, discrete, _BRIEF)
    winner, level = search.widen(found[_best(found, levels)][:, None], limit, discrete, _FINAL)
    return np.hstack([found, winner]), np.hstack([levels, level])


def _completed(request: Request) -> Array:
    """The targets, then poles that decay a little faster than the slowest of them."""
    targets, turns = request.targets, np.arange(request.plants.n - request.targets.shape[1])
    if request.plants.discrete:
        rest = np.abs(targets).max(axis=1, keepdims=True) / (1 + (turns + _ODD) / len(turns))
    else:
        # Pairs on a vertical line, after one real pole if need be, take less gain than a row of real poles.
        heights = (turns + 2 - len(turns) % 2) // 2 * (-1.0) ** turns
        rest = targets.real.max(axis=1, keepdims=True) * (1 + _ODD / 10 + 1j * _ODD * heights)
    return np.hstack([targets, rest])


def _move_the_rest(request: Request, search: Search, K: Array, limit: Array) -> Array:
    """Spend the freedom that the targets leave on the other poles, where that costs no accuracy."""
    starts = search.solve(_starts(request, search, "margin", _MARGIN_STARTS))
    starts[:, 0] = K
    if K.shape[1] >= request.plants.n:
        # Placing the other poles just beyond the slowest target, where that works, cannot be bettered.
        whole = replace(request, targets=_completed(request))
        placed, _ = _place(whole, Search.of(whole), np.inf, _ROUNDS[:1])
        starts[:, 1] = np.where(np.isfinite(placed), placed, starts[:, 1])
    moved, levels = _race(search, starts, limit, request.plants.discrete)
    moved, errors = search.refine(moved)
    levels[(errors > _ACCURATE) | (norms(moved) > limit[:, None])] = np.inf
    best = _best(moved, levels.round(_LEVEL_DIGITS))
    return np.where(np.isfinite(levels[best])[:, None], moved[best], K)


def _stabilise(request: Request, search: Search, limit: Array, options: OutputCompleteOptions) -> Array:
    """The gain with the widest margin found within the limit, with no pole assigned."""
    locus = output_locus.design(request, output_locus.OutputLocusOptions(max_gain=options.max_gain))
    starts = _starts(request, search, "margin", _MARGIN_STARTS)
    rival = locus.K.reshape(len(request), -1)
    starts[:, 0], starts[:, 1] = 0.0, np.where(np.isfinite(rival), rival, starts[:, 1])
    starts *= np.minimum(1.0, _AT_LIMIT * limit[:, None] / norms(starts))[:, :, None]
    found, levels = _race(
        replace(search, targets=search.targets[:, :0]), starts, limit, request.plants.discrete
    )
    K = found[_best(found, levels)]
    rival = np.where((norms(rival) <= limit)[:, None], rival, 0.0)
    scale = pole_scale(request.targets)
    beaten = _margin(request.plants, rival, scale) > _margin(request.plants, K, scale)
    return np.where(beaten[:, None], rival, K)


def _margin(plants: Plants, K: Array, scale: Array) -> Array:
    turns = np.arange(plants.n)
    guesses = scale[:, None] * (1 + turns / plants.n) * np.exp(1j * (1 + 2.4 * turns))
    feedback = wide_product(K.reshape(len(K), plants.m, plants.p), plants.C)
    poles = true_poles(plants.A, plants.B, feedback, guesses)[0][..., 0]
    return np.asarray(damping_rate(poles, plants.discrete).min(axis=1))


METHOD = Method(
    design,
    "Output feedback with all m p gains: places every pole, or else maximises the margin",
    OutputCompleteOptions,
    feedback="output",
    cost=600.0,
)
