"""When two values for the same design agree: as far as a reader can see, or as far as rounding explains."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import bdtr

from study.base.plants import Array
from study.base.status import Status, has_gain
from study.metrics import accuracy_of
from study.metrics.interface import VISIBLE

# Of a value that is itself rounding, other rounding keeps only the order of magnitude,
NOISE_FACTOR = 1e3
# and not even that where it may happen to round to nothing.
NOISE_FLOOR = 1e-12
# Rounding may move a value this many times as far as the largest of a few trials did: the tails are heavy.
SLACK = 30.0
# Rounding pushes a value up as often as down. A lopsided count has this chance, by the sign test,
DRIFT_CHANCE = 1e-5
# and matters if the median moves by this factor, or that of an error by the second.
DRIFT_FACTOR, ERROR_DRIFT_FACTOR = 1.01, 3.0

Values = Mapping[str, Array]


def same_bits(stored: Array, fresh: Array) -> Array:
    """Per design. NaNs are equal whatever their sign, which processors set differently."""
    return np.asarray(_rows((stored == fresh) | (np.isnan(stored) & np.isnan(fresh))).all(axis=1))


def same_loop(variable: str, a: Array, b: Array) -> Array:
    """Per design, whether these could be two measurements of one and the same loop."""
    accuracy = accuracy_of(variable)
    allowed = 2 * (accuracy.relative * np.abs(_rows(b)).max(axis=1) + accuracy.absolute)
    return same_bits(a, b) | (_same_order(a, b) if accuracy.noise == "own" else _distance(a, b) <= allowed)


def looks_the_same(variable: str, a: Array, b: Array) -> Array:
    """The same for two gains that differ in their last digits."""
    return same_loop(variable, a, b) | (_same_order(a, b) if accuracy_of(variable).noise else False)


def within_rounding(variable: str, stored: Values, fresh: Values, shaken: Sequence[Values]) -> Array:
    """Per design, whether rounding explains the difference in `variable`.

    `shaken` holds the same designs for plants whose last digits were changed. A method whose gain jumps
    under such changes may jump on another machine too, and one whose gain stays put may not.
    """
    a, b = stored[variable], fresh[variable]
    explained = np.any([looks_the_same(variable, a, other[variable]) for other in (fresh, *shaken)], axis=0)
    if variable == "status":  # Near the tolerance, or the edge of stability, a design can fall either way.
        return explained | (
            has_gain(a) & has_gain(b) & _same_order(stored["pole_error"], fresh["pole_error"])
        )
    if accuracy_of(variable).noise or a.dtype.kind != "f":
        return explained
    spread = np.fmax.reduce([np.zeros(len(a)), *(_distance(other[variable], b) for other in shaken)])
    return explained | (_distance(a, b) <= SLACK * spread)


def drift(variable: str, stored: Array, fresh: Array) -> float | None:
    """The median ratio of fresh to stored values, if it matters and is too lopsided for rounding."""
    with np.errstate(all="ignore"):
        logs = np.log(fresh / stored)
    logs = logs[np.isfinite(logs)]
    up, down = np.count_nonzero(logs > VISIBLE), np.count_nonzero(logs < -VISIBLE)
    if not up + down or 2 * bdtr(min(up, down), up + down, 0.5) > DRIFT_CHANCE:
        return None
    least, median = ERROR_DRIFT_FACTOR if accuracy_of(variable).noise else DRIFT_FACTOR, np.median(logs)
    return float(np.exp(median)) if abs(median) > np.log(least) else None


def contrast(variable: str, stored: Array, fresh: Array) -> str:
    """Word how one design's value differs."""
    if stored.ndim:
        return "another gain"
    if variable == "status":
        return f"status {Status(int(stored)).word}, and recomputing gives {Status(int(fresh)).word}"
    return f"{variable} {stored.item()!r}, and recomputing gives {fresh.item()!r}"


def _same_order(a: Array, b: Array) -> Array:
    return (np.maximum(a, b) <= NOISE_FLOOR + NOISE_FACTOR * np.minimum(a, b)) & (np.minimum(a, b) >= 0)


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1).astype(float)


def _distance(a: Array, b: Array) -> Array:
    """The largest difference in each design; NaN where either is not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        largest = np.abs(_rows(a) - _rows(b)).max(axis=1)
    return np.where(np.isfinite(largest), largest, np.nan)
