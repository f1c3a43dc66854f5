"""Design for the user's own plant."""

import warnings
from typing import Any

import numpy as np

from study.base.errors import AccuracyWarning, StudyError, unknown
from study.base.options import parse_options
from study.design.arguments import read_plants, read_targets, read_tolerance
from study.design.controllable import reach
from study.design.outcome import attempt
from study.design.result import Design, describe
from study.linalg.random import Draws
from study.methods import METHODS
from study.methods.interface import Request
from study.metrics import SETS


def place(
    A: Any,
    B: Any,
    poles: Any,
    method: str = "refined",
    C: Any = None,
    dt: float | None = None,
    *,
    tolerance: float = 1e-6,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Find K such that u = -Kx (or u = -Ky) gives the plant the wanted poles, and check that it does."""
    if method not in METHODS:
        raise StudyError(f"method: {unknown(method, METHODS)}")
    chosen = METHODS[method]
    plants = read_plants(A, B, C if chosen.feedback == "output" else None, dt)
    parsed = parse_options(chosen.options, options)
    chosen.check(parsed, plants.n, plants.m, plants.p)
    draws = Draws(f"place {seed}", np.zeros(len(plants), np.int64))
    request = Request(plants, read_targets(poles, plants), draws, explain=True)
    outcome = attempt(request, chosen, parsed, read_tolerance(tolerance), reach(plants))
    design = describe(outcome, method, SETS["all"])
    if not outcome.designed[0]:
        raise StudyError(f"{method}: {design.reason}")
    if design.status != "ok":
        warnings.warn(f"{method}: {design.status}: {design.reason}", AccuracyWarning, stacklevel=2)
    return design
