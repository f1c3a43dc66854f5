"""The balanced disk margin at the plant input (Seiler, Packard and Gahinet 2020).

It is the largest disk of simultaneous, independent gain and phase changes in the inputs that leaves the loop
stable: 1 over the peak of the structured singular value of S - I/2.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from study.base.plants import Array
from study.linalg.systems.grid import frequency_grid
from study.linalg.systems.scaled_norm import scaled_norm
from study.linalg.systems.system import Response
from study.metrics.interface import Accuracy, Metric
from study.metrics.loops import Loops

_SPREAD_POINTS = 48
_SPREAD_BEYOND = 100.0
_PEAKS_CLIMBED = 3
_GOLDEN_STEPS = 14  # They narrow a bracket 800-fold, and the error at a smooth peak is the square of that.
_GOLDEN = (5**0.5 - 1) / 2
_ROUGH, _FINE = 1e-3, 1e-6
_AGREEMENT = 3 * _FINE  # With the witness, at the summits.
_ENTRIES_AT_ONCE = 1 << 20


def disk_margin(loops: Loops) -> Array:
    return 1 / loops.peak_where_stable(replace(loops.sensitivity, direct=0.5), _peaks, _FINE)


def _peaks(response: Response) -> Array:
    count, n = response.resonances.shape
    m = response.matrices(np.zeros(1, np.int64), response.bands[:1, 1]).shape[1]
    step = max(1, _ENTRIES_AT_ONCE // (m * m * (_SPREAD_POINTS + 3 * n)))
    return np.concatenate(
        [_peak(response, rows) for rows in np.split(np.arange(count), range(step, count, step))]
    )


def _peak(response: Response, rows: Array) -> Array:
    """NaN where the response is too rough."""

    def mu(frequencies: Array, tolerance: float, by_witness: bool = False) -> Array:
        M = response.matrices(np.repeat(rows, frequencies.shape[1]), frequencies.ravel(), by_witness)
        return scaled_norm(M, tolerance).reshape(frequencies.shape)

    grid = frequency_grid(response.resonances[rows], response.bands[rows], _SPREAD_POINTS, _SPREAD_BEYOND)
    values = np.pad(mu(grid, _ROUGH), [(0, 0), (1, 1)])
    middle = values[:, 1:-1]
    summits = np.where((middle >= values[:, :-2]) & (middle >= values[:, 2:]), middle, 0.0)
    best = np.argsort(-summits, axis=1, kind="stable")[:, :_PEAKS_CLIMBED]
    low, top, high = (
        np.take_along_axis(grid, np.clip(best + k, 0, grid.shape[1] - 1), 1) for k in (-1, 0, 1)
    )
    climbed = _climb(lambda frequencies: mu(frequencies, _FINE), low, high)
    top = np.hstack([top, response.bands[rows, 1:]])
    at_top = mu(top, _FINE)
    found = np.maximum(at_top.max(axis=1), climbed.max(axis=1))
    errors = np.abs(mu(top, _FINE, by_witness=True) - at_top).max(axis=1)
    return np.where((errors <= _AGREEMENT * found) & np.isfinite(values).all(axis=1), found, np.nan)


def _climb(f: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The largest value that a golden-section search finds in each bracket."""
    inner = low + _GOLDEN * (high - low)
    value = f(inner)
    for _ in range(_GOLDEN_STEPS):
        # `inner` is always the point nearer to `high`, which may be either end.
        trial = high + _GOLDEN * (low - high)
        trial_value = f(trial)
        better = trial_value > value
        low, high = np.where(better, low, high), np.where(better, inner, trial)
        inner, value = np.where(better, trial, inner), np.maximum(value, trial_value)
    return value


DISK_MARGIN = Metric(
    disk_margin,
    "balanced disk margin at the plant input",
    better="larger",
    label="disk margin",
    meaning="room for gain and phase errors; 2 is best",
    accuracy=Accuracy(_ROUGH),
)
