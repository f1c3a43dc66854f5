"""What the public design functions share: reading their arguments, and answering or refusing."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from study.base.errors import AccuracyWarning, CodeError, StudyError, located
from study.base.options import Options, parse_options
from study.base.plants import Plants
from study.base.signature import name_of
from study.design.arguments import Given, is_system, read_targets, read_tolerance
from study.design.contender import usable
from study.design.moving import Move, check_move, read_move
from study.design.outcome import attempt
from study.design.problems import Compensator, Feedback
from study.design.result import Design, describe
from study.linalg.random import Draws
from study.methods import METHODS
from study.methods.function import from_function
from study.methods.interface import Method, Request
from study.metrics import metric_set

MOST_POLES = 200
"""Beyond this our methods take many minutes, and no gain in doubles would place the poles."""
Choice = str | Callable[..., Any]
PROBLEM_KEYWORDS = ("D", "E", "move", "order", "estimator")
"""They describe the plant or the problem, so a method's `**options` never takes them."""


def ours(key: str, value: Any, method: Method, options: dict[str, Any]) -> Any:
    """The value of a keyword, unless a user's method has a parameter of that very name, and so gets it."""
    if value is None or not method.declares(key):
        return value
    options[key] = value
    return None


def move_of(value: Any, method: Method, options: dict[str, Any]) -> Move:
    with located("move: "):
        return read_move(ours("move", value, method, options))


def needed(A: Any, C: Any) -> Any:
    if C is None and not is_system(A):
        raise StudyError("C is missing")
    return C


def positional(shifted: list[Any], named: list[Any]) -> list[Any]:
    """After a system, which stands for several matrices, positional arguments land on earlier names."""
    if any(a is not None and b is not None for a, b in zip(shifted, named, strict=True)):
        raise StudyError("a state-space object stands for the matrices, so give none of them beside it")
    return [b if a is None else a for a, b in zip(shifted, named, strict=True)]


def after_system(values: list[Any], method: Choice) -> tuple[Any, Choice]:
    """The poles and the method, among the arguments that follow a system."""
    values = [value for value in values if value is not None]
    if values and (callable(values[-1]) or values[-1] in METHODS):
        method = values.pop()
    if len(values) > 1:
        raise StudyError("a state-space object stands for the matrices, so give none of them beside it")
    return values[0] if values else None, method


def method_named(method: Choice) -> tuple[str, Method]:
    with located("method: "):
        if callable(method):
            return name_of(method), from_function(method)
        return str(method), usable(str(method))


def kalman(plants: Plants, process_noise: Any, measurement_noise: Any) -> tuple[Method, Options]:
    """The filter's gain is that of the linear-quadratic regulator of the dual plant."""
    lqr, weights = METHODS["lqr"], {"Q": process_noise, "R": measurement_noise}
    with located("process_noise is Q and measurement_noise is R: "):
        options = parse_options(
            lqr.options, {key: value for key, value in weights.items() if value is not None}
        )
        lqr.check(options, plants.n, plants.p, plants.m)
    return lqr, options


def request_of(given: Given, poles: Any, seed: int) -> Request:
    # Every plant of a stack gets the same numbers, and so the design that it would get alone.
    draws = Draws(f"place {seed}", np.zeros(len(given.plants), np.int64))
    return Request(
        given.plants, read_targets(poles, given.plants, given.stacked), draws, explain=not given.stacked
    )


def solved(
    problem: Feedback,
    given: Given,
    name: str,
    method: Method,
    values: dict[str, Any],
    tolerance: float,
    wants_poles: bool = True,
) -> Design:
    for key in PROBLEM_KEYWORDS:
        if key in values and not method.declares(key):
            raise StudyError(f"{key}: this problem has no {key}, and {name} has no parameter of that name")
    options, seen = parse_options(method.options, values), problem.request.plants
    if (problem.move or (wants_poles and method.assigns_poles)) and not problem.request.targets.size:
        raise StudyError("poles: none are given")
    check_move(problem.move, problem.request.targets.shape[1])
    method.check(options, seen.n, seen.m, seen.p)
    if problem.request.targets.shape[1] > MOST_POLES and method.assigns_poles and not method.foreign:
        raise StudyError(
            f"{problem.request.targets.shape[1]} poles are too many to place at once, and the limit is "
            f'{MOST_POLES}; give a few targets with move = "slowest" (--move slowest), or reduce the plant'
        )
    if isinstance(problem, Compensator) and not problem.by:
        with located("for the observer, "):
            check_move(problem.move, problem.observer.request.targets.shape[1])
            method.check(options, seen.n, seen.p, seen.m)
    outcome = attempt(problem, method, options, read_tolerance(tolerance))
    design = describe(outcome, name, metric_set("all"), {}, stacked=given.stacked)
    if not given.stacked and not outcome.designed[0]:
        cause = outcome.gains.error
        raise (CodeError if cause else StudyError)(f"{name}: {design.reason}") from cause
    if not given.stacked and design.status != "ok":
        warnings.warn(f"{name}: {design.status}: {design.reason}", AccuracyWarning, stacklevel=3)
    return design
