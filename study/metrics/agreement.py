"""Whether two values of a metric differ by more than its accuracy."""

import numpy as np

from study.base.plants import Array
from study.metrics import accuracy_of

# Of a value that is itself rounding, other rounding keeps only the order of magnitude,
NOISE_FACTOR = 1e3
# and not even that where it may happen to round to nothing.
NOISE_FLOOR = 1e-12


def same_bits(a: Array, b: Array) -> Array:
    """Per design, along the first axis. NaNs are equal whatever their sign, which processors set at will."""
    return np.asarray(_rows((a == b) | (np.isnan(a) & np.isnan(b))).all(axis=1))


def same_loop(variable: str, a: Array, b: Array) -> Array:
    """Whether these could be two measurements of one and the same loop."""
    accuracy = accuracy_of(variable)
    allowed = 2 * (accuracy.relative * np.abs(_rows(b)).max(axis=1) + accuracy.absolute)
    return same_bits(a, b) | (same_order(a, b) if accuracy.noise == "own" else distance(a, b) <= allowed)


def looks_the_same(variable: str, a: Array, b: Array) -> Array:
    """Whether they could be those of two gains that differ in their last digits."""
    return same_loop(variable, a, b) | (same_order(a, b) if accuracy_of(variable).noise else False)


def same_order(a: Array, b: Array) -> Array:
    return (np.maximum(a, b) <= NOISE_FLOOR + NOISE_FACTOR * np.minimum(a, b)) & (np.minimum(a, b) >= 0)


def distance(a: Array, b: Array) -> Array:
    """The largest difference in each design; NaN where either is not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        largest = np.abs(_rows(a) - _rows(b)).max(axis=1)
    return np.where(np.isfinite(largest), largest, np.nan)


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1).astype(float)
