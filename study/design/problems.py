"""The problems that a method can be set. Each turns plants into requests, and gains into closed loops."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from study.base.options import Options
from study.base.plants import Array, Plants
from study.base.signature import is_machine_fault
from study.base.status import Status
from study.base.watch import STOPWATCH
from study.design.controllable import place_controllable, reach
from study.methods.interface import Gains, Method, Request
from study.metrics.dynamic_loops import CompensatorLoops, IntegralLoops, ObserverLoops
from study.metrics.loops import Loops

OBSERVER_SPEED = 3.0
"""How many times faster than its controller a compensator's observer is, unless someone says otherwise."""


class Feedback:
    """u = -Kx, or u = -Ky with an output-feedback method."""

    loops: type[Loops] = Loops

    def __init__(self, request: Request) -> None:
        self.plants = request.plants
        """As the user sees them."""
        self.request = request
        """As the method sees it."""

    @staticmethod
    def enlarged(plants: Plants) -> Plants:
        """The plants whose poles the targets are for."""
        return plants

    @staticmethod
    def sizes(n: int, m: int, p: int) -> list[tuple[int, int, int]]:
        """The (n, m, p) of each request that a method gets."""
        return [(n, m, p)]

    @classmethod
    def gain_shape(cls, n: int, m: int, p: int, method: Method) -> tuple[int, int]:
        """The shape of `stored_gain`."""
        return method.gain_shape(*cls.sizes(n, m, p)[0])

    @cached_property
    def ranks(self) -> Array:
        """The controllable states of each plant, which all methods share."""
        return reach(self.request.plants)

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        return _guarded(self.request, method, options, tolerance, self.ranks)

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        """The loops of the plants in `rows`, whose gains are K."""
        return self.loops(self.request.plants[rows], K, draws=self.request.draws[rows], **facts)

    def stored_gain(self, K: Array) -> Array:
        return K

    def from_stored(self, stored: Array) -> Array:
        """The inverse of `stored_gain`."""
        return stored

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        """A design's `gain`, and what the problem adds to its `details`."""
        return self.stored_gain(K), {}


class Observer(Feedback):
    """The gain L for which A - L C has the targets: state feedback for the dual plant."""

    loops = ObserverLoops

    def __init__(self, request: Request) -> None:
        self.plants, self.request = request.plants, replace(request, plants=request.plants.dual())

    @staticmethod
    def sizes(n: int, m: int, p: int) -> list[tuple[int, int, int]]:
        return [(n, p, m)]

    @classmethod
    def gain_shape(cls, n: int, m: int, p: int, method: Method) -> tuple[int, int]:
        return n, p

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        if method.feedback == "output":
            gains = Gains.none(len(self.plants), self.plants.p, self.plants.n)
            return gains.refuse(slice(None), "an observer needs a state-feedback method")
        return _guarded(self.request, method, options, tolerance, self.ranks, "observable")

    def stored_gain(self, K: Array) -> Array:
        return K.mT

    def from_stored(self, stored: Array) -> Array:
        return stored.mT


class Integral(Feedback):
    """Feedback for the plant enlarged with an integrator v of each output's error: u = -Kx x - Kv v."""

    loops = IntegralLoops

    @staticmethod
    def enlarged(plants: Plants) -> Plants:
        """dv/dt = r - y, or v[k + 1] = v[k] + r - y. The integrators are measured, after the outputs."""
        count, n, p = len(plants), plants.n, plants.p
        A, C = np.zeros((count, n + p, n + p)), np.zeros((count, 2 * p, n + p))
        A[:, :n, :n], A[:, n:, :n], A[:, n:, n:] = plants.A, -plants.C, np.eye(p) * plants.discrete
        C[:, :p, :n], C[:, p:, n:] = plants.C, np.eye(p)
        return replace(plants, A=A, B=np.pad(plants.B, [(0, 0), (0, p), (0, 0)]), C=C)

    @staticmethod
    def sizes(n: int, m: int, p: int) -> list[tuple[int, int, int]]:
        return [(n + p, m, 2 * p)]

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        p = self.plants.p // 2
        return K, {"proportional_gain": K[:, :, :-p], "integral_gain": K[:, :, -p:]}


class Compensator(Feedback):
    """u = -K z, where z is the state of an observer. The gain of the loop is diag(K, L)."""

    def __init__(
        self, request: Request, observer_targets: Array, by: tuple[Method, Options] | None = None
    ) -> None:
        """`by` designs the observer, in place of the method that designs the controller."""
        super().__init__(request)
        self.observer, self.by = Observer(replace(request, targets=observer_targets)), by

    @staticmethod
    def sizes(n: int, m: int, p: int) -> list[tuple[int, int, int]]:
        return [(n, m, p), (n, p, m)]

    @classmethod
    def gain_shape(cls, n: int, m: int, p: int, method: Method) -> tuple[int, int]:
        return m + p, n

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        n, m, p = self.plants.n, self.plants.m, self.plants.p
        gains = Gains.none(len(self.plants), m + n, n + p)
        if method.feedback == "output":
            return gains.refuse(slice(None), "a compensator needs a state-feedback method")
        controller = super().design(method, options, tolerance)
        observer = self.observer.design(*(self.by or (method, options)), tolerance)
        gains.K = self.from_stored(np.concatenate([controller.K, observer.K], axis=1))
        halves = [(controller, self.request), (observer, self.observer.request)]
        assigned = np.hstack(
            [asked.targets if half.assigned is None else half.assigned for half, asked in halves]
        )
        gains.assigned = np.take_along_axis(
            assigned, np.argsort(np.isnan(assigned), axis=1, kind="stable"), axis=1
        )
        gains.inverted_parts = controller.inverted_by_rows() + observer.inverted_by_rows()
        gains.refusals = observer.refusals | controller.refusals
        gains.details, gains.error = controller.details, controller.error or observer.error
        return gains

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        return CompensatorLoops.around(self.plants[rows], K, draws=self.request.draws[rows], **facts)

    def stored_gain(self, K: Array) -> Array:
        """K above the transpose of L."""
        n, m = self.plants.n, self.plants.m
        return np.concatenate([K[:, :m, :n], K[:, m:, n:].mT], axis=1)

    def from_stored(self, stored: Array) -> Array:
        n, m = self.plants.n, self.plants.m
        K = np.zeros((len(stored), m + n, n + self.plants.p))
        K[:, :m, :n], K[:, m:, n:] = stored[:, :m], stored[:, m:].mT
        return K

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        A, B, C = self.plants.A, self.plants.B, self.plants.C
        K, L = K[:, : self.plants.m, : self.plants.n], K[:, self.plants.m :, self.plants.n :]
        return K, {
            "observer_gain": L,
            "controller_A": A - B @ K - L @ C,
            "controller_B": L,
            "controller_C": -K,
        }


PROBLEMS: dict[str, type[Feedback]] = {
    "feedback": Feedback,
    "observer": Observer,
    "compensator": Compensator,
    "integral": Integral,
}


def faster(targets: Array, speed: float, discrete: bool) -> Array:
    """Poles that decay `speed` times as fast. In discrete time they keep their angles, which could alias."""
    if not discrete:
        return targets * speed
    return targets * np.where(targets == 0, 1.0, np.abs(targets)) ** (speed - 1)


def pose(problem: str, request: Request, observer_speed: float = OBSERVER_SPEED) -> Feedback:
    """The named problem, for a request whose plants are already `enlarged`."""
    if problem == "compensator":
        return Compensator(request, faster(request.targets, observer_speed, request.plants.discrete))
    return PROBLEMS[problem](request)


def _guarded(
    request: Request,
    method: Method,
    options: Options,
    tolerance: float,
    ranks: Array,
    able: str = "controllable",
) -> Gains:
    """If the arithmetic breaks down, halve the stack until the plants that cause it stand alone."""
    plants = request.plants
    try:
        with STOPWATCH.running():
            if method.feedback == "state":
                return place_controllable(request, method, options, ranks, tolerance, able)
            return method.design(request, options)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        if is_machine_fault(error):
            raise
        gains = Gains.none(len(request), *method.gain_shape(plants.n, plants.m, plants.p))
        if len(request) == 1:
            return gains.refuse(
                slice(None), f"the method broke down: {type(error).__name__}: {error}", Status.FAILED
            )
    for half in (slice(len(request) // 2), slice(len(request) // 2, None)):
        gains.put(half, _guarded(request[half], method, options, tolerance, ranks[half], able))
    return gains
