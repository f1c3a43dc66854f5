"""The delay margin: the least delay, the same in all of the plant's inputs, that makes the loop unstable.

A delay turns the eigenvalues of the open loop L(jw) about the origin, so only one of modulus 1 can reach -1.
There the matching eigenvalue of S - I/2 is imaginary, jy, and the turn that it takes is pi - 2 atan(2y).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from study.base.plants import Array, Mask, Rows
from study.linalg.systems.eigenloci import eigenvalues
from study.linalg.systems.grid import frequency_grid
from study.linalg.systems.system import Response
from study.metrics.interface import Accuracy, Metric
from study.metrics.loops import TRUSTED, Loops

_SPREAD_POINTS, _SPREAD_BEYOND = 64, 1e3
# Beside its distance from the poles, an interval is cut to these if it holds a crossing, or may hold two.
_NARROW, _PROBED = 1e-7, 1e-2
_LOWEST, _HIGHEST = 1e-15, 1e30
_AGREEMENT = 1e-6
_SMALLEST_PART = 1e-3  # Below this, a real part is held to an absolute error.
_ENTRIES_AT_ONCE = 1 << 20


def delay_margin(loops: Loops) -> Array:
    idle = ~loops.closed.command.left.any(axis=(1, 2)) & (loops.margin > 0)
    system, search = replace(loops.sensitivity, direct=0.5), partial(_rates, loops.discrete)
    rates = loops.peak_where_stable(system, search, _AGREEMENT * _SMALLEST_PART)
    return np.where(idle, np.inf, 1 / rates)


@dataclass(frozen=True)
class _Points:
    """P frequencies, in order within each row of a response."""

    rows: Rows
    frequencies: Array
    values: Array
    """(P, m): the eigenvalues of S - I/2, by their real parts."""

    def crossing(self) -> Mask:
        """(P - 1, m): the eigenvalues whose nearest at the next point is across the imaginary axis."""
        here, there = self.values[:-1], self.values[1:]
        nearest = np.take_along_axis(there, np.abs(here[:, :, None] - there[:, None]).argmin(axis=2), axis=1)
        return np.asarray(((here.real < 0) != (nearest.real < 0)) & (np.diff(self.rows) == 0)[:, None])

    def with_more(self, response: Response, after: Array, frequencies: Array) -> "_Points":
        new = self.rows[after], frequencies, eigenvalues(response, self.rows[after], frequencies)
        old = self.rows, self.frequencies, self.values
        return _Points(*(np.insert(M, after + 1, more, axis=0) for M, more in zip(old, new, strict=True)))


def _rates(discrete: bool, response: Response) -> Array:
    """1 over the margin, for each row. NaN where the response is too rough."""
    count, n = response.resonances.shape
    m = response.matrices(np.zeros(1, np.int64), response.bands[:1, 1]).shape[1]
    step, rates = max(1, _ENTRIES_AT_ONCE // (m * m * (_SPREAD_POINTS + 3 * n))), np.zeros(count)
    for rows in np.split(np.arange(count), range(step, count, step)):
        grid = frequency_grid(response.resonances[rows], response.bands[rows], _SPREAD_POINTS, _SPREAD_BEYOND)
        grid = np.hstack([grid, response.bands[rows, 1:]])
        each, frequencies = np.repeat(rows, grid.shape[1]), grid.ravel()
        points = _Points(each, frequencies, eigenvalues(response, each, frequencies))
        rough = each[~_is_confirmed(response, points, slice(None), real_parts=True)]
        if len(sound := np.flatnonzero(~np.isin(each, rough))):
            points = _refined(
                response, _Points(each[sound], frequencies[sound], points.values[sound]), discrete
            )
            _raise_to_crossings(rates, response, points, discrete)
        rates[rough] = np.nan
    return rates


def _is_confirmed(response: Response, points: _Points, at: Array | slice, real_parts: bool) -> Array:
    ours = points.values[at]
    again = eigenvalues(response, points.rows[at], points.frequencies[at], by_witness=True)
    sizes = np.abs(ours.real if real_parts else ours) + _SMALLEST_PART
    return np.asarray((np.abs(ours.real - again.real) <= _AGREEMENT * sizes).all(axis=1))


def _refined(response: Response, points: _Points, discrete: bool) -> _Points:
    """Halve the intervals in which a real part changes its sign, or nearly does."""
    while True:
        parts, same_row = points.values.real, points.rows[:-1] == points.rows[1:]
        crosses = points.crossing().any(axis=1) | ((parts[:-1] < 0) != (parts[1:] < 0)).any(axis=1)
        changes = np.pad(np.abs(np.diff(parts, axis=0)) * same_row[:, None], [(1, 1), (0, 0)])
        nearby = np.maximum(np.maximum(changes[:-2], changes[2:]), changes[1:-1])
        may_cross = (np.minimum(np.abs(parts[:-1]), np.abs(parts[1:])) < nearby).any(axis=1)
        if not discrete:  # Go on until the loop has rolled off.
            may_cross |= np.isinf(points.frequencies[1:]) & (np.abs(points.values[:-1] - 0.5) > 0.25).any(
                axis=1
            )
        at = np.flatnonzero((crosses | may_cross) & same_row)
        rows, low, high = points.rows[at], points.frequencies[at], points.frequencies[at + 1]
        middles = np.where(np.isinf(high), 2 * low, (low + high) / 2)
        room = np.abs(response.resonances[rows] - 1j * middles[:, None]).min(axis=1)
        least = np.where(
            crosses[at], _NARROW * np.minimum(room, response.centres[rows] + high), _PROBED * room
        )
        wide = (high - low > least) & (low < middles) & (middles < high) & (np.abs(middles) < _HIGHEST)
        wide &= high - low > _LOWEST * room
        if not wide.any():
            return points
        points = points.with_more(response, at[wide], middles[wide])


def _raise_to_crossings(rates: Array, response: Response, points: _Points, discrete: bool) -> None:
    rows, negative = points.rows, points.values.real < 0
    at, which = np.nonzero(points.crossing())
    frequencies = response.centres[rows[at]] + points.frequencies[at]
    turns = 2 * np.arctan2(1.0, 2 * points.values[at, which].imag)
    np.maximum.at(rates, rows[at], (2 * np.arctan(frequencies) if discrete else frequencies) / turns)
    if discrete:  # With a gain over 1 at the Nyquist frequency, no delay of a whole sample is vouched for.
        np.maximum.at(rates, rows[np.isinf(points.frequencies) & negative.any(axis=1)], 1.0)
    if len(at):
        rates[rows[at][~_is_confirmed(response, points, at, real_parts=False)]] = np.nan


DELAY_MARGIN = Metric(
    delay_margin,
    "least delay of all the plant's inputs that makes the loop unstable",
    better="larger",
    label="delay margin",
    meaning="input delay it bears; in samples if discrete",
    accuracy=Accuracy(TRUSTED),
    slow=True,
)
