"""The H-infinity norm, certified from the poles and from values of the response alone.

Let phase(w) be the sum over the poles of atan((w - Im pole) / |Re pole|). If the norm M is attained at w0,
Bernstein's inequality for rational functions (Borwein and Erdelyi 1996) gives

    |G(jw)| >= M cos(phase(w) - phase(w0))   while the difference is at most pi / 2.

So an interval whose two ends are too low for its change of phase cannot hold the peak. The others are split
until none is left. Whatever is not a number keeps its interval open, or voids the result.
"""

import math
from typing import NamedTuple

import numpy as np

from study.base.plants import Array
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import stacked
from study.linalg.systems.system import TRUSTED, Response

TOLERANCE = 1e-6
"""The true norm is within this share of the value returned."""
# What is left of it for the search, after ample room for the errors of the responses.
_LEVEL = 1 + TOLERANCE - 10 * TRUSTED
_INTERVALS_AT_ONCE = 1 << 17  # A flat response needs some 600 for each pole.


class _Intervals(NamedTuple):
    rows: Array
    """(P,): the system of each, in rising order."""
    ends: Array
    """(P, 2): frequencies."""
    gains: Array
    """(P, 2): at those ends."""

    def take(self, positions: Array) -> "_Intervals":
        return _Intervals(*(M.take(positions, axis=0) for M in self))


def hinfinity_norm(response: Response) -> Array:
    """The highest gain in each row of a response. NaN where the response is too rough to certify one.

    The witness checks the first grid, which has points across every resonance.
    """
    grid = _first_grid(response.resonances, response.bands)
    count, points = grid.shape
    found = response.gains_and_errors(np.repeat(np.arange(count), points), grid.ravel())
    gains, errors = (M.reshape(count, points) for M in found)
    trusted = errors.max(axis=1) <= TRUSTED * response.highest
    ends, gains = (np.stack([M[:, :-1], M[:, 1:]], axis=2).reshape(-1, 2) for M in (grid, gains))
    _refine(response, _Intervals(np.repeat(np.arange(count), points - 1), ends, gains), trusted)
    return np.where(trusted, response.highest, np.nan)


def _refine(response: Response, intervals: _Intervals, trusted: Array) -> None:
    """Raise the highest gains until no interval can hold a higher one. Rows that fail leave `trusted`."""
    while True:
        trusted &= (response.highest > 0) & (response.highest < np.inf)
        levels = np.where(trusted, _LEVEL * response.highest, 0.0)
        intervals = intervals.take(_may_hold_peak(response.resonances, levels, *intervals))
        rows = intervals.rows
        if not len(rows):
            return
        if len(rows) > _INTERVALS_AT_ONCE and rows[0] < rows[-1]:
            half = np.searchsorted(rows, (rows[0] + rows[-1]) // 2, side="right")
            _refine(response, intervals.take(np.arange(half)), trusted)
            intervals = intervals.take(np.arange(half, len(rows)))
        rows, ends, gains, new = _split(*intervals)
        gains[new, 1] = gains[new + 1, 0] = response.gains(rows[new], ends[new, 1])
        trusted[rows[~(ends[:, 0] < ends[:, 1])]] = False  # Finer than doubles can resolve.
        intervals = _Intervals(rows, ends, gains)


def _first_grid(resonances: Array, bands: Array) -> Array:
    """Both ends of each band, and about two points across each resonance, which are about even in phase."""
    n = resonances.shape[1]
    turns = np.arange(WIDTH * math.ceil((2 * n + 2) / WIDTH) - 2)
    spread = 2 * ((turns * 0.6180339887498949 + 0.75) % 1) - 1
    tangents = 1.3 * spread / (1.001 - spread * spread)
    points = resonances.imag[:, turns % n] + resonances.real[:, turns % n] * tangents
    low, high = bands[:, :1], bands[:, 1:]
    points[:, 0] = np.abs(points[:, 0])  # `_split` can cut an endless interval only if it starts above 0.
    points = np.clip(np.where(low < 0, points, np.abs(points)), low, high)
    return np.sort(np.hstack([low, points, high]), axis=1)


@stacked
def _may_hold_peak(resonances: Array, levels: Array, rows: Array, ends: Array, gains: Array) -> Array:
    """The positions of the intervals that may hold a norm above the level. A level of 0 gives a row up."""
    chosen, count = np.empty(len(rows), np.int64), 0
    for k in range(len(rows)):
        row, low, high = rows[k], ends[k, 0], ends[k, 1]
        if levels[row] == 0.0:
            continue
        # The change of phase is the angle of (cosine, sine), to which each pole adds less than pi.
        cosine, sine = 1.0, 0.0
        for pole in resonances[row]:
            width, start = pole.real, low - pole.imag
            if high < math.inf:
                x, y = width * width + start * (high - pole.imag), width * (high - low)
            else:
                x, y = start, width
            shrink = 1.0 / (abs(x) + y)
            cosine, sine = (cosine * x - sine * y) * shrink, (cosine * y + sine * x) * shrink
            if not sine >= 0.0:
                break
        # A peak at the level lies at least acos(gain / level) in phase from each end.
        left, right = gains[k, 0] / levels[row], gains[k, 1] / levels[row]
        needed = left * right - math.sqrt((1.0 - left * left) * (1.0 - right * right))
        if not (sine >= 0.0 and needed * math.sqrt(cosine * cosine + sine * sine) < cosine):
            chosen[count] = k
            count += 1
    return chosen[:count]


@stacked
def _split(rows: Array, ends: Array, gains: Array) -> tuple[Array, Array, Array, Array]:
    """Cut each interval into equal parts, with new points that fill whole packs for each row.

    Returns the parts' rows, ends and gains, and the positions of the parts whose upper gain is unknown.
    """
    cuts, start, total = np.empty(len(rows), np.int64), 0, 0
    while start < len(rows):
        stop = start
        while stop < len(rows) and rows[stop] == rows[start]:
            stop += 1
        points = (stop - start + WIDTH - 1) // WIDTH * WIDTH
        for k in range(start, stop):
            cuts[k] = (points + k - start) // (stop - start)
        start, total = stop, total + points
    size, part, new = len(rows) + total, 0, np.empty(total, np.int64)
    part_rows, part_ends, part_gains = np.empty(size, np.int64), np.empty((size, 2)), np.empty((size, 2))
    for k in range(len(rows)):
        low, high = ends[k, 0], ends[k, 1]
        part_ends[part, 0], part_gains[part, 0] = low, gains[k, 0]
        for cut in range(cuts[k]):
            share = (cut + 1) / (cuts[k] + 1)
            point = low + share * (high - low) if high < math.inf else low / (1.0 - share)
            part_rows[part], new[part - k] = rows[k], part
            part_ends[part, 1] = part_ends[part + 1, 0] = point
            part += 1
        part_rows[part], part_ends[part, 1], part_gains[part, 1] = rows[k], high, gains[k, 1]
        part += 1
    return part_rows, part_ends, part_gains, new
