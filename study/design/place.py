"""Designs for the user's own plants: feedback, observers, compensators and integral action."""

from dataclasses import replace
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.design.arguments import (
    Given,
    is_none,
    is_system,
    read_given,
    read_matrix,
    read_order,
    read_targets,
)
from study.design.calls import (
    Choice,
    after_system,
    kalman,
    method_named,
    move_of,
    needed,
    ours,
    positional,
    request_of,
    solved,
)
from study.design.current import CurrentCompensator, CurrentObserver, is_current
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
from study.design.result import Design


class _Unchosen(str):
    """A default, told apart from the same name given by the caller."""


DEFAULT_METHOD: str = _Unchosen("robust")
OUTPUT_METHOD = "output_complete"
"""The default where only output feedback can serve."""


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
        poles, method = after_system([B, poles], method)
    if method is DEFAULT_METHOD and (order or is_none(poles)):
        method = OUTPUT_METHOD
    name, chosen = method_named(method)
    move, order = move_of(move, chosen, options), read_order(ours("order", order, chosen, options))
    if chosen.feedback == "state":
        C = None
    if order and move is not None:
        raise StudyError("give move, for state feedback, or order, for output feedback, not both")
    given = read_given(A, B, C, dt, E=ours("E", E, chosen, options))
    if chosen.feedback == "output":
        given.refuse_feedthrough()
    request = request_of(replace(given, plants=given.plants.with_controller(order)), poles, seed)
    problem = Dynamic(request, order) if order else Feedback(request, move)
    return solved(problem, given, name, chosen, options, tolerance, wants_poles=not is_none(poles))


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
        positional([B], [A])
    given = read_given(A, B, needed(A, C), dt, E=E)
    given.refuse_feedthrough()
    order = read_order(order)
    request = request_of(replace(given, plants=given.plants.with_controller(order)), None, seed)
    problem = Dynamic(request, order) if order else Feedback(request)
    return solved(
        problem, given, *method_named(OUTPUT_METHOD), {"max_gain": max_gain}, 1e-6, wants_poles=False
    )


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
        poles, method = after_system([C, poles], method)
        C = no_input = None
    else:
        no_input = np.zeros(np.atleast_1d(read_matrix("A", A)).shape[-1])
    name, chosen = method_named(method)
    given = read_given(A, no_input, needed(A, C), dt, E=ours("E", E, chosen, options))
    current = is_current(ours("estimator", estimator, chosen, options), given.plants)
    problem = (CurrentObserver if current else Observer)(
        request_of(given, poles, seed), move_of(move, chosen, options)
    )
    return solved(problem, given, name, chosen, options, tolerance)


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
        poles, observer_poles = positional([B, C], [poles, observer_poles])
        C = None
    name, chosen = method_named(method)
    given = read_given(A, B, needed(A, C), dt, ours("D", D, chosen, options), ours("E", E, chosen, options))
    request, by = request_of(given, poles, seed), None
    if process_noise is not None or measurement_noise is not None:
        if observer_poles is not None:
            raise StudyError("give observer_poles or the noise covariances of a Kalman filter, not both")
        by, targets = kalman(given.plants, process_noise, measurement_noise), request.targets[:, :0]
    elif observer_poles is None:
        targets = faster(request.targets, OBSERVER_SPEED, given.plants.discrete)
    else:
        with located("observer_poles: "):
            targets = read_targets(observer_poles, given.plants, given.stacked)
    current = is_current(ours("estimator", estimator, chosen, options), given.plants)
    problem = (CurrentCompensator if current else Compensator)(
        request, targets, by, move_of(move, chosen, options)
    )
    return solved(problem, given, name, chosen, options, tolerance)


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
        poles, method = after_system([B, C, poles], method)
        C = None
    name, chosen = method_named(method)
    given = read_given(A, B, needed(A, C), dt, ours("D", D, chosen, options), ours("E", E, chosen, options))
    if given.plants.p > given.plants.m:
        raise StudyError(too_many_outputs(given.plants.m, given.plants.p))
    given = Given(Integral.enlarged(given.plants), given.stacked)
    problem = Integral(request_of(given, poles, seed), move_of(move, chosen, options))
    return solved(problem, given, name, chosen, options, tolerance)
