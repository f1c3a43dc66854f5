"""How far the loop is from instability."""

from study.base.plants import Array
from study.linalg.systems.hinfinity import TOLERANCE, hinfinity_norm
from study.metrics.interface import Accuracy, Metric
from study.metrics.loops import Loops


def stability_radius(loops: Loops) -> Array:
    return 1 / loops.peak_where_stable(loops.resolvent, hinfinity_norm)


def sensitivity_peak(loops: Loops) -> Array:
    return loops.peak_where_stable(loops.sensitivity, hinfinity_norm)


STABILITY_RADIUS = Metric(
    stability_radius,
    "complex stability radius of the closed loop",
    better="larger",
    first_set="standard",
    accuracy=Accuracy(TOLERANCE),
    label="stability radius",
    meaning="smallest destabilising change to the loop",
    headline=True,
)
SENSITIVITY_PEAK = Metric(
    sensitivity_peak,
    "H-infinity norm of the sensitivity at the plant input",
    first_set="standard",
    accuracy=Accuracy(TOLERANCE),
    label="sensitivity peak",
    meaning="worst disturbance gain; under 2 is good",
)
