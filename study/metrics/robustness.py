"""How far the loop is from instability."""

from collections.abc import Callable

import numpy as np

from study.base.plants import Array
from study.linalg.systems.hinfinity import TOLERANCE, resolvent_norm, sensitivity_norm
from study.metrics.interface import Metric
from study.metrics.loops import Loops


def _where_stable(loops: Loops, norm: Callable[..., Array], *stacks: Array) -> Array:
    """A norm of each stable loop; infinite for the others."""
    norms, stable = np.full(len(loops), np.inf), loops.margin > 0
    if stable.any():
        rows = slice(None) if stable.all() else stable
        norms[rows] = norm(*(M[rows] for M in (loops.F, *stacks, loops.poles)), loops.plants.discrete)
    return norms


def stability_radius(loops: Loops) -> Array:
    return 1 / _where_stable(loops, resolvent_norm)


def sensitivity_peak(loops: Loops) -> Array:
    return _where_stable(loops, sensitivity_norm, *loops.at_input)


STABILITY_RADIUS = Metric(
    stability_radius,
    "complex stability radius of the closed loop",
    better="larger",
    first_set="standard",
    across_releases=2 * TOLERANCE,
    label="stability radius",
    meaning="smallest destabilising change to the loop",
    headline=True,
)
SENSITIVITY_PEAK = Metric(
    sensitivity_peak,
    "H-infinity norm of the sensitivity at the plant input",
    first_set="standard",
    across_releases=2 * TOLERANCE,
    label="sensitivity peak",
    meaning="worst disturbance gain; under 2 is good",
)
