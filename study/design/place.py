"""Designs for the user's own plants: feedback, observers, compensators and integral action."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from study.base.errors import AccuracyWarning, CodeError, StudyError, located
from study.base.options import Options, parse_options
from study.base.plants import Plants
from study.base.signature import name_of
from study.design.arguments import (
    Given,
    is_none,
    is_system,
    read_given,
    read_matrix,
    read_order,
    read_targets,
    read_tolerance,
)
from study.design.contender import usable
from study.design.current import CurrentCompensator, CurrentObserver, is_current
from study.design.moving import Move, check_move, read_move
from study.design.outcome import attempt
from study.design.problems import (
    OBSERVER_SPEED,
    Compensator,
    Dynamic,
    Feedback,
    Integral,
    Observer,
    faster,
    too_many_outputs,
)
from study.design.result import Design, describe
from study.linalg.random import Draws
from study.methods import METHODS
from study.methods.function import from_function
from study.methods.interface import Method, Request
from study.metrics import metric_set


class _Unchosen(str):
    """A default, told apart from the same name given by the caller."""


DEFAULT_METHOD: str = _Unchosen("robust")
MOST_POLES = 200
"""Beyond this our methods take many minutes, and no gain in doubles would place the poles."""
OUTPUT_METHOD = "output_complete"
"""The default where only output feedback can serve."""
Choice = str | Callable[..., Any]


def place(
    A: Any,
    B: Any = None,
    poles: Any = None,
    method: Choice = DEFAULT_METHOD,
    C: Any = None,
    dt: float | None = None,
    *,
    E: Any = None,
    move: Any = None,
    order: Any = None,
    tolerance: float = 1e-6,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Find K such that u = -Kx, or u = -Ky, gives the plant the wanted poles, and check that it does.

    Parameters
    ----------
    A, B
        The plant: (n, n) and (n, m), text such as "[0 1; -2 -3]", or stacks along a leading axis.
        A python-control or SciPy
        state-space object may stand for both, as in ``place(system, poles)``.
    poles
        Numbers, or text such as "-2+1j", in any order. For a stack, one set or a row for each plant.
    method
        A name from ``study list``, or a function ``(A, B, poles) -> K`` or ``(A, B, C, poles) -> K``.
        Its options follow as keywords.
    C
        (p, n), for output-feedback methods; the others ignore it.
    dt
        A sampling time makes the plant discrete.
    E
        For a plant E dx/dt = A x + B u. It must be invertible, and the poles are those of the pencil.
    move
        "slowest" moves as many of the least stable poles as there are targets, and a list names the open-loop
        poles to move, roughly. The others stay.
    order
        The states of a controller from y to u, which make n + `order` poles to place. The default method is
        then "output_complete", and `details` holds `controller_A` to `controller_D`.
    tolerance
        On the true pole error, relative to the largest target.
    seed
        For the methods that draw random numbers.

    Raises
    ------
    StudyError
        For bad input and, for a single plant, where no gain exists. A stack reports through `status`.

    Warns
    -----
    AccuracyWarning
        If a single plant's status is "inaccurate" or "unstable".

    Examples
    --------
    >>> study.place([[0, 1], [0, 0]], [0, 1], [-1, -2]).gain
    array([[2., 3.]])
    """
    if is_system(A):
        poles, method = _after_system([B, poles], method)
    if method is DEFAULT_METHOD and (order or is_none(poles)):
        method = OUTPUT_METHOD
    name, chosen = _method(method)
    move, order = _move(move, chosen, options), read_order(_ours("order", order, chosen, options))
    if chosen.feedback == "state":
        C = None
    if order and move is not None:
        raise StudyError("give move, for state feedback, or order, for output feedback, not both")
    given = read_given(A, B, C, dt, E=_ours("E", E, chosen, options))
    if chosen.feedback == "output":
        given.refuse_feedthrough()
    request = _request(replace(given, plants=given.plants.with_controller(order)), poles, seed)
    problem = Dynamic(request, order) if order else Feedback(request, move)
    return _solve(problem, given, name, chosen, options, tolerance, wants_poles=not is_none(poles))


def stabilize(
    A: Any,
    B: Any = None,
    C: Any = None,
    dt: float | None = None,
    *,
    E: Any = None,
    max_gain: float | None = None,
    order: int = 0,
    seed: int = 0,
) -> Design:
    """Find the output feedback u = -Ky with the widest stability margin. The search is local.

    Also ``stabilize(system)``. If it finds no stable loop, the status is "unstable", with a warning.

    Parameters
    ----------
    max_gain
        A bound on the Frobenius norm of the gain; by default 100 |A| / (|B| |C|).
    order
        The states of the controller. If there are any, `details` holds `controller_A` to `controller_D`.
    """
    if is_system(A):
        _positional([B], [A])
    given = read_given(A, B, _needed(A, C), dt, E=E)
    given.refuse_feedthrough()
    order = read_order(order)
    request = _request(replace(given, plants=given.plants.with_controller(order)), None, seed)
    problem = Dynamic(request, order) if order else Feedback(request)
    return _solve(problem, given, *_method(OUTPUT_METHOD), {"max_gain": max_gain}, 1e-6, wants_poles=False)


def observer(
    A: Any,
    C: Any = None,
    poles: Any = None,
    method: Choice = DEFAULT_METHOD,
    dt: float | None = None,
    *,
    E: Any = None,
    move: Any = None,
    estimator: str | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Find the observer gain L, (n, p), for which A - L C has the wanted poles. The arguments are `place`'s.

    The method and its options apply to the dual plant. Also ``observer(system, poles)``. In discrete time,
    ``estimator="current"`` corrects with the newest measurement, and places the poles of A - L C A.
    """
    if is_system(A):
        poles, method = _after_system([C, poles], method)
        C = no_input = None
    else:
        no_input = np.zeros(np.atleast_1d(read_matrix("A", A)).shape[-1])
    name, chosen = _method(method)
    given = read_given(A, no_input, _needed(A, C), dt, E=_ours("E", E, chosen, options))
    current = is_current(_ours("estimator", estimator, chosen, options), given.plants)
    problem = (CurrentObserver if current else Observer)(
        _request(given, poles, seed), _move(move, chosen, options)
    )
    return _solve(problem, given, name, chosen, options, tolerance)


def compensator(
    A: Any,
    B: Any = None,
    C: Any = None,
    poles: Any = None,
    observer_poles: Any = None,
    method: Choice = DEFAULT_METHOD,
    dt: float | None = None,
    *,
    process_noise: Any = None,
    measurement_noise: Any = None,
    estimator: str | None = None,
    D: Any = None,
    E: Any = None,
    move: Any = None,
    tolerance: float = 1e-6,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Design u = -K z with z from an observer, and measure the whole loop of 2n states.

    `gain` is K. `details` holds `observer_gain`, L, and the controller from y to u as `controller_A`,
    `controller_B` and `controller_C`. Also ``compensator(system, poles, observer_poles)``.

    Parameters
    ----------
    observer_poles
        By default three times as fast as `poles`.
    estimator
        In discrete time, "current" corrects with the newest measurement, which adds a `controller_D`.
    process_noise, measurement_noise
        Covariances, (n, n) and (p, p), or numbers that multiply the identity. Giving either makes the
        observer a steady-state Kalman filter, with the identity for the other.
    """
    if is_system(A):
        poles, observer_poles = _positional([B, C], [poles, observer_poles])
        C = None
    name, chosen = _method(method)
    given = read_given(
        A, B, _needed(A, C), dt, _ours("D", D, chosen, options), _ours("E", E, chosen, options)
    )
    request, by = _request(given, poles, seed), None
    if process_noise is not None or measurement_noise is not None:
        if observer_poles is not None:
            raise StudyError("give observer_poles or the noise covariances of a Kalman filter, not both")
        by, targets = _kalman(given.plants, process_noise, measurement_noise), request.targets[:, :0]
    elif observer_poles is None:
        targets = faster(request.targets, OBSERVER_SPEED, given.plants.discrete)
    else:
        with located("observer_poles: "):
            targets = read_targets(observer_poles, given.plants, given.stacked)
    current = is_current(_ours("estimator", estimator, chosen, options), given.plants)
    problem = (CurrentCompensator if current else Compensator)(
        request, targets, by, _move(move, chosen, options)
    )
    return _solve(problem, given, name, chosen, options, tolerance)


def integral_action(
    A: Any,
    B: Any = None,
    C: Any = None,
    poles: Any = None,
    method: Choice = DEFAULT_METHOD,
    dt: float | None = None,
    *,
    D: Any = None,
    E: Any = None,
    move: Any = None,
    tolerance: float = 1e-6,
    seed: int = 0,
    **options: Any,
) -> Design:
    """Place the n + p poles of the plant enlarged with integrators, so that y = Cx + Du settles at r.

    With dv/dt = r - y, or v[k + 1] = v[k] + r - y, the law is u = -gain [x; v]. The design's A, B and C are
    those of the enlarged plant, and `details` splits the gain into `proportional_gain` and `integral_gain`.
    Also ``integral_action(system, poles)``.
    """
    if is_system(A):
        poles, method = _after_system([B, C, poles], method)
        C = None
    name, chosen = _method(method)
    given = read_given(
        A, B, _needed(A, C), dt, _ours("D", D, chosen, options), _ours("E", E, chosen, options)
    )
    if given.plants.p > given.plants.m:
        raise StudyError(too_many_outputs(given.plants.m, given.plants.p))
    given = Given(Integral.enlarged(given.plants), given.stacked)
    problem = Integral(_request(given, poles, seed), _move(move, chosen, options))
    return _solve(problem, given, name, chosen, options, tolerance)


def _ours(key: str, value: Any, method: Method, options: dict[str, Any]) -> Any:
    """The value of a keyword, unless a user's method has an option of that name, and so gets it."""
    if value is None or not method.takes(key):
        return value
    options[key] = value
    return None


def _move(value: Any, method: Method, options: dict[str, Any]) -> Move:
    with located("move: "):
        return read_move(_ours("move", value, method, options))


def _needed(A: Any, C: Any) -> Any:
    if C is None and not is_system(A):
        raise StudyError("C is missing")
    return C


def _positional(shifted: list[Any], named: list[Any]) -> list[Any]:
    """After a system, which stands for several matrices, positional arguments land on earlier names."""
    if any(a is not None and b is not None for a, b in zip(shifted, named, strict=True)):
        raise StudyError("a state-space object stands for the matrices, so give none of them beside it")
    return [b if a is None else a for a, b in zip(shifted, named, strict=True)]


def _after_system(values: list[Any], method: Choice) -> tuple[Any, Choice]:
    """The poles and the method, among the arguments that follow a system."""
    values = [value for value in values if value is not None]
    if values and (callable(values[-1]) or values[-1] in METHODS):
        method = values.pop()
    if len(values) > 1:
        raise StudyError("a state-space object stands for the matrices, so give none of them beside it")
    return values[0] if values else None, method


def _method(method: Choice) -> tuple[str, Method]:
    with located("method: "):
        if callable(method):
            return name_of(method), from_function(method)
        return str(method), usable(str(method))


def _kalman(plants: Plants, process_noise: Any, measurement_noise: Any) -> tuple[Method, Options]:
    """The filter's gain is that of the linear-quadratic regulator of the dual plant."""
    lqr, weights = METHODS["lqr"], {"Q": process_noise, "R": measurement_noise}
    with located("process_noise is Q and measurement_noise is R: "):
        options = parse_options(
            lqr.options, {key: value for key, value in weights.items() if value is not None}
        )
        lqr.check(options, plants.n, plants.p, plants.m)
    return lqr, options


def _request(given: Given, poles: Any, seed: int) -> Request:
    # Every plant of a stack gets the same numbers, and so the design that it would get alone.
    draws = Draws(f"place {seed}", np.zeros(len(given.plants), np.int64))
    return Request(
        given.plants, read_targets(poles, given.plants, given.stacked), draws, explain=not given.stacked
    )


def _solve(
    problem: Feedback,
    given: Given,
    name: str,
    method: Method,
    values: dict[str, Any],
    tolerance: float,
    wants_poles: bool = True,
) -> Design:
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
