"""The measurements of the comparison that are not studies."""

import warnings
from statistics import median
from typing import Any

import numpy as np
from slycot import _wrapper
from studies import METHODS, TOLERANCE, TYPICAL, Config

import study
from study.base import clock
from study.config import load
from study.experiment.timing import MOST_PLANTS, Allowance, time_design

NUDGED_PLANTS = 300
NUDGED_STATES = 20
FIRST_INPUT = "robust, on the first input alone"
NUDGED_METHODS = ["dyadic", "hessenberg", "refined", FIRST_INPUT, "slicot", "knv_balanced", "robust"]
_REPEATS = 9


def measure(seed: int) -> dict[str, Any]:
    """Return the results of all the probes."""
    return {
        "nudged": {pattern: _nudged_success(pattern, seed) for pattern in ("mixed", "real")},
        "slicot_fraction": _slicot_fraction(seed),
    }


def _config(case: Config, seed: int) -> Config:
    return {"seed": seed, "methods": ["slicot"], "cases": [case]}


def _drawn(case: Config, plants: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the stacks A, B and poles that a study would have for this case."""
    drawn = study.draw(_config(case, seed), plants=plants)
    return drawn.A.values, drawn.B.values, drawn.poles.values


def _nudged_success(pattern: str, seed: int) -> dict[str, dict[str, float]]:
    """Count the designs that succeed, and those that still do when the plant changes by a rounding error.

    The change moves each entry of A to the next floating-point number, up or down at random.
    """
    A, B, poles = _drawn({"n": NUDGED_STATES, "m": 2, "poles": pattern}, NUDGED_PLANTS, seed)
    directions = np.random.default_rng(seed).choice([-np.inf, np.inf], A.shape)
    nudged_A = np.nextafter(A, directions)

    by_method = {}
    for label in NUDGED_METHODS:
        inputs = B[:, :, :1] if label == FIRST_INPUT else B
        method = METHODS[label.partition(",")[0]]
        options = {key: value for key, value in method.items() if key not in ("name", "label")}
        design = study.place(A, inputs, poles, method["name"], **options)
        is_ok = design.status == "ok"
        nudged_error = study.evaluate(design, nudged_A, inputs).metrics["pole_error"]
        by_method[label] = {
            "before": int(np.count_nonzero(is_ok)),
            "after": int(np.count_nonzero(is_ok & (nudged_error <= TOLERANCE))),
            "error_after": float(np.median(nudged_error)),
        }
    return by_method


def _slicot_fraction(seed: int) -> float:
    """Return the fraction of the time of the method `slicot` that is spent in SLICOT's compiled routine."""
    A, B, poles = _drawn(TYPICAL, MOST_PLANTS, seed)
    _, n, m = B.shape
    # SB01BD leaves the poles to the left of alpha where they are, so this value makes it move all of them.
    alpha = -1e300

    def call_routine() -> None:
        for a, b, w in zip(A, B, poles, strict=True):
            _wrapper.sb01bd("C", n, m, n, alpha, a, b, w.real, w.imag, tol=0.0, ldwork=5 * (n + m))

    with warnings.catch_warnings(action="ignore"):
        readings = [clock.timed(call_routine)[1] for _ in range(_REPEATS)]
    routine_seconds = median(reading.seconds for reading in readings) / MOST_PLANTS

    resolved = load(_config(TYPICAL, seed))
    method_time = time_design(
        resolved.cases[0], resolved.method_specs[0], resolved.protocol, range(MOST_PLANTS), Allowance(2.0)
    )
    return routine_seconds / method_time.value
