"""The balanced disk margin at the plant input (Seiler, Packard and Gahinet 2020).

It is the largest disk of simultaneous, independent gain and phase changes in the inputs that leaves the loop
stable: 1 over the peak of the structured singular value of S - I/2.
"""

from collections.abc import Callable

import numpy as np

from study.base.plants import Array
from study.linalg.poles.large import LARGE
from study.linalg.poles.spectrum import widen
from study.linalg.systems.frequency import responses, scaled_norm
from study.linalg.systems.hinfinity import as_continuous
from study.linalg.systems.modes import Modes
from study.metrics.interface import Metric
from study.metrics.loops import Loops

# The response is rational with known poles, so it can change quickly only near them. The grid has points
# across each resonance, and an even spread from well below the slowest pole to well above the fastest.
_SPREAD_POINTS = 48
_SPREAD_BEYOND = 100.0
_ACROSS_RESONANCE = (-1.0, 0.0, 1.0)
_PEAKS_CLIMBED = 3
_GOLDEN_STEPS = 14  # They narrow a bracket 800-fold, and the error at a smooth peak is the square of that.
_GOLDEN = (5**0.5 - 1) / 2
_ROUGH, _FINE = 1e-3, 1e-6
_ENTRIES_AT_ONCE = 1 << 20


def disk_margin(loops: Loops) -> Array:
    margins, stable = np.zeros(len(loops)), np.flatnonzero(loops.margin > 0)
    B, feedback = loops.at_input
    m = B.shape[2]
    step = max(8, _ENTRIES_AT_ONCE // (m * m * (_SPREAD_POINTS + 3 * loops.plants.n)))
    step = 1 if loops.plants.n >= LARGE else step
    for rows in np.split(stable, range(step, len(stable), step)) if len(stable) else ():
        half = widen(np.tile(np.eye(m) / 2, (len(rows), 1, 1)))
        system = (loops.F[rows], widen(B[rows]), -feedback[rows], half, loops.poles[rows])
        margins[rows] = 1 / _peak(*as_continuous(*system, loops.plants.discrete))
    return margins


def _peak(F: Array, B: Array, C: Array, D: Array, poles: Array) -> Array:
    modes = Modes.of(F[0, ..., 0], discrete=False) if F.shape[1] >= LARGE else None

    def mu(frequencies: Array, tolerance: float) -> Array:
        if modes:
            M = modes.responses(B[0, ..., 0], C[0, ..., 0], D[0, ..., 0], frequencies[0])[None]
        else:
            M = responses(F, B, C, D, frequencies)
        return scaled_norm(M.reshape(-1, *M.shape[2:]), tolerance).reshape(frequencies.shape)

    grid = _grid(poles)
    values = np.pad(mu(grid, _ROUGH), [(0, 0), (1, 1)])
    middle = values[:, 1:-1]
    summits = np.where((middle >= values[:, :-2]) & (middle >= values[:, 2:]), middle, 0.0)
    best = np.argsort(-summits, axis=1, kind="stable")[:, :_PEAKS_CLIMBED]
    low, top, high = (
        np.take_along_axis(grid, np.clip(best + k, 0, grid.shape[1] - 1), 1) for k in (-1, 0, 1)
    )
    found = np.maximum(mu(top, _FINE), _climb(lambda frequencies: mu(frequencies, _FINE), low, high))
    return np.maximum(found.max(axis=1), scaled_norm(D[..., 0].astype(complex), _FINE))


def _grid(poles: Array) -> Array:
    """Ascending frequencies from 0, with no two alike, so that each one's neighbours bracket it."""
    moduli = np.abs(poles)
    low, high = moduli.min(axis=1) / _SPREAD_BEYOND, moduli.max(axis=1) * _SPREAD_BEYOND
    spread = low[:, None] * (high / low)[:, None] ** np.linspace(0, 1, _SPREAD_POINTS)
    # The two members of a pair take turns, and so do poles that are nearly the same.
    offsets = np.add.outer(np.arange(poles.shape[1]) / poles.shape[1] / 2, _ACROSS_RESONANCE)
    near = np.abs(np.abs(poles.imag)[:, :, None] + 1.1 * poles.real[:, :, None] * (offsets + 0.01))
    return np.sort(np.hstack([np.zeros((len(poles), 1)), spread, near.reshape(len(poles), -1)]), axis=1)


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
)
