"""How far the loop is from instability."""

import numpy as np

from study.base.plants import Array
from study.linalg.poles.spectrum import widen
from study.linalg.systems.hinfinity import hinfinity_norm
from study.metrics.interface import Metric
from study.metrics.loops import Loops


def _norm(loops: Loops, B: Array, C: Array, D: Array) -> Array:
    """The H-infinity norm of D + C (sI - F)^-1 B, infinite if F is unstable. B, C and D are wide."""
    norms, stable = np.full(len(loops), np.inf), loops.margin > 0
    if stable.any():
        rows = slice(None) if stable.all() else stable
        B, C, D = (np.broadcast_to(M, (len(loops), *M.shape[-3:]))[rows] for M in (B, C, D))
        norms[rows] = hinfinity_norm(loops.F[rows], B, C, D, loops.poles[rows], loops.plants.discrete)
    return norms


def stability_radius(loops: Loops) -> Array:
    identity = widen(np.eye(loops.plants.n))
    return 1 / _norm(loops, identity, identity, 0 * identity)


def sensitivity_peak(loops: Loops) -> Array:
    """Broken at the plant input, the sensitivity is I - K (sI - F)^-1 B."""
    B, feedback = loops.at_input
    return _norm(loops, widen(B), -feedback, widen(np.eye(B.shape[2])))


STABILITY_RADIUS = Metric(
    stability_radius,
    "complex stability radius of the closed loop",
    better="larger",
    first_set="standard",
    label="stability radius",
    meaning="smallest destabilising change to the loop",
    headline=True,
)
SENSITIVITY_PEAK = Metric(
    sensitivity_peak,
    "H-infinity norm of the sensitivity at the plant input",
    first_set="standard",
    label="sensitivity peak",
    meaning="worst disturbance gain; under 2 is good",
)
