"""When a recomputed design agrees with the stored one: bit for bit, except where LAPACK has a say."""

from collections.abc import Mapping

import numpy as np

from study.base.plants import Array
from study.base.status import Status
from study.design.case import Case
from study.metrics import METRICS
from study.plants import FAMILIES

# These patterns take their targets from LAPACK's eigenvalues, so all that follows may differ elsewhere.
LAPACK_PATTERNS = ("shifted",)
# An error is itself rounding, so another LAPACK keeps only its order of magnitude,
NOISE_FACTOR = 1e3
# and not even that where it may happen to round to nothing.
NOISE_FLOOR = 1e-12
# The multi-precision fallback ends in a LAPACK norm, which is accurate to a few units in the last place.
NORM_TOLERANCE = 1e-12
# Two designs that both meet nearly equal targets have nearly equal gains and metrics.
METRIC_TOLERANCE = 1e-3

_ERRORS = ("pole_error", "pole_error_eig")
_NORMS = ("cond_eigenvectors", "cond_frobenius")
_WITH_GAIN = [Status.OK.value, Status.INACCURATE.value, Status.UNSTABLE.value]

Values = Mapping[str, Array]


def same_bits(stored: Array, fresh: Array) -> Array:
    """Per design. NaNs are equal whatever their sign, which processors set differently."""
    same = (stored == fresh) & (np.signbit(stored) == np.signbit(fresh))
    return _per_design(same | (np.isnan(stored) & np.isnan(fresh)))


def within_rounding(variable: str, case: Case, stored: Values, fresh: Values, foreign: bool = False) -> Array:
    """Per design, whether another machine's LAPACK could explain a difference in `variable`.

    `foreign` says that the method is someone else's code.
    """
    a, b = stored[variable], fresh[variable]
    allowed = np.zeros(len(a), bool)
    if variable == "pole_error_eig":
        allowed = _same_order(a, b)
    elif variable in _NORMS:
        allowed = _close(a, b, NORM_TOLERANCE)
    elif variable in METRICS and variable not in METRICS.own:
        allowed = _close(a, b, METRIC_TOLERANCE)
    if not foreign and case.pattern not in LAPACK_PATTERNS and case.family in FAMILIES.own:
        return allowed
    # Equal pole errors show that the plants, targets and gains were the same after all.
    moved = ~same_bits(stored["pole_error"], fresh["pole_error"])
    moved &= np.isin(stored["status"], _WITH_GAIN) & np.isin(fresh["status"], _WITH_GAIN)
    if variable in _ERRORS:
        return allowed | (moved & _same_order(a, b))
    if foreign:
        # With several inputs many gains meet the targets, and rounding can steer a peer to another.
        return allowed | moved
    accurate = (stored["status"] == Status.OK.value) & (fresh["status"] == Status.OK.value)
    return allowed | (moved & (~accurate | _close(a, b, METRIC_TOLERANCE)))


def _same_order(a: Array, b: Array) -> Array:
    return (np.maximum(a, b) <= NOISE_FLOOR + NOISE_FACTOR * np.minimum(a, b)) & (np.minimum(a, b) >= 0)


def _close(a: Array, b: Array, tolerance: float) -> Array:
    a, b = (values.reshape(len(values), -1).astype(float) for values in (a, b))
    with np.errstate(invalid="ignore"):
        scale = np.abs(np.nan_to_num(b)).max(axis=1, keepdims=True)
        return _per_design((np.abs(a - b) <= tolerance * scale) | (a == b))


def _per_design(flags: Array) -> Array:
    return np.asarray(flags.reshape(len(flags), -1).all(axis=1))
