"""How far the true poles move when the plant, or the gain, is slightly wrong."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from study.base.plants import Array
from study.metrics.interface import Metric
from study.metrics.loops import Loops

SHARE = 1e-4
"""Each entry changes by up to this share of itself: what rounding to four or five digits does."""
TRIALS = 8


def _jittered(loops: Loops, purpose: str, M: Array) -> Array:
    return M * (1 + SHARE * (2 * loops.draws.uniform(purpose, *M.shape[1:]) - 1))


def _movement(loops: Loops, perturb: Callable[[int], Loops]) -> Array:
    """The worst of the trials, under the best matching, over the largest target or pole."""
    scale = np.maximum(np.abs(loops.poles).max(axis=1), loops.scale * (loops.n_assigned > 0))
    moved = (replace(perturb(trial), targets=loops.poles) for trial in range(TRIALS))
    return np.max([each.spectrum.error * each.scale for each in moved], axis=0) / np.where(
        scale > 0, scale, 1.0
    )


def pole_drift(loops: Loops) -> Array:
    plants = loops.physical

    def perturb(trial: int) -> Loops:
        A, B, C = (_jittered(loops, f"drift {name} {trial}", getattr(plants, name)) for name in "ABC")
        return loops.with_physical(replace(plants, A=A, B=B, C=C))

    return _movement(loops, perturb)


def fragility(loops: Loops) -> Array:
    return _movement(loops, lambda trial: replace(loops, K=_jittered(loops, f"fragility {trial}", loops.K)))


POLE_DRIFT = Metric(
    pole_drift,
    f"relative pole movement when the plant's entries change by {SHARE:g}",
    label="pole drift",
    meaning="relative pole shift if the plant is 0.01% off",
)
FRAGILITY = Metric(
    fragility,
    f"relative pole movement when the gain's entries change by {SHARE:g}",
    meaning="relative pole shift if the gain is 0.01% off",
)
