"""How far the true poles move when the plant, or the gain, is slightly wrong."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from study.base.plants import Array
from study.linalg.poles.large import LARGE, ROUNDING
from study.linalg.poles.matching import match
from study.linalg.poles.spectrum import widen
from study.metrics.interface import Accuracy, Metric
from study.metrics.loops import TRUSTED, Loops

SHARE = 1e-4
"""Each entry changes by up to this share of itself: what rounding to four or five digits does."""
TRIALS = 8
_AGREEMENT = 1e-5


def _jittered(loops: Loops, purpose: str, M: Array) -> Array:
    return M * (1 + SHARE * (2 * loops.draws.uniform(purpose, *M.shape[1:]) - 1))


def _distance(moved: Loops) -> Array:
    """From the targets to the poles. For a large loop plain LAPACK serves, if rounding does not change it."""
    if moved.plants.n < LARGE:
        return np.asarray(moved.spectrum.error * moved.scale)
    F, found = moved.matrix.wide[..., 0], []
    for M in (F, (F * (1 + 4 * ROUNDING * moved.draws.normal("witness", *F.shape[1:]))).mT):
        poles = np.linalg.eigvals(np.where(np.isfinite(M), M, 0.0)).astype(complex)
        found.append(match(moved.targets, widen(poles), moved.units)[0])
    doubtful = ~(np.abs(found[0] - found[1]) <= _AGREEMENT * found[0]) | ~np.isfinite(F).all(axis=(1, 2))
    return np.asarray(
        (np.where(doubtful, moved.spectrum.error, found[0]) if doubtful.any() else found[0]) * moved.scale
    )


def _movement(loops: Loops, perturb: Callable[[int], Loops]) -> Array:
    """The worst of the trials, under the best matching, over the largest target or pole."""
    scale = np.maximum(np.abs(loops.poles).max(axis=1), loops.scale * (loops.n_assigned > 0))
    moved = (replace(perturb(trial), targets=loops.poles) for trial in range(TRIALS))
    return np.max([_distance(each) for each in moved], axis=0) / np.where(scale > 0, scale, 1.0)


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
    accuracy=Accuracy(TRUSTED, 1e-15),
)
FRAGILITY = Metric(
    fragility,
    f"relative pole movement when the gain's entries change by {SHARE:g}",
    meaning="relative pole shift if the gain is 0.01% off",
    accuracy=Accuracy(TRUSTED, 1e-15),
)
