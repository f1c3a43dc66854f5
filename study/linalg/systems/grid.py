"""Where to look at a response. It is rational with known poles, so it can change quickly only near them."""

import numpy as np

from study.base.plants import Array

_ACROSS_RESONANCE = (-1.0, 0.0, 1.0)


def frequency_grid(resonances: Array, bands: Array, count: int, beyond: float) -> Array:
    """Ascending frequencies across each band. Inside it no two are alike, so neighbours bracket each one.

    `count` of them are spread evenly, from `beyond` times below the slowest pole to as far above the fastest.
    """
    sizes = resonances.real + np.abs(resonances.imag)
    # Even steps in the bits of a double are nearly geometric, and unlike powers the same on every machine.
    first, last = ((sizes.min(axis=1) / beyond).view(np.int64), (sizes.max(axis=1) * beyond).view(np.int64))
    steps = (last - first) // (count - 1)
    spread = (first[:, None] + steps[:, None] * np.arange(count)).view(float)
    # The two members of a pair take turns, and so do poles that are nearly the same.
    n, low, high = resonances.shape[1], bands[:, :1], bands[:, 1:]
    offsets = 1.1 * (np.add.outer(np.arange(n) / n / 2, _ACROSS_RESONANCE) + 0.01)
    centres = np.where(low < 0, resonances.imag, np.abs(resonances.imag))
    near = (centres[:, :, None] - resonances.real[:, :, None] * offsets).reshape(len(bands), -1)
    points = [low, spread, np.where(low < 0, near, np.abs(near))]
    if (low < 0).any():
        points.append(-spread)
    return np.sort(np.clip(np.hstack(points), low, high), axis=1)
