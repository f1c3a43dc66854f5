"""The problems that a method can be set. Each turns plants into requests, and gains into closed loops."""

import re
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from study.base.options import Options
from study.base.plants import Array, Plants
from study.base.signature import is_machine_fault
from study.base.status import Status
from study.base.watch import STOPWATCH
from study.design.case import Case
from study.design.controllable import place_controllable, reach
from study.design.moving import CHANGED, Move, Moving
from study.linalg.poles.descriptor import explicit, over_E
from study.methods.interface import Gains, Method, Request
from study.metrics.dynamic_loops import CompensatorLoops, DynamicLoops, IntegralLoops, ObserverLoops
from study.metrics.loops import Loops
from study.plants import PATTERNS

OBSERVER_SPEED = 3.0
"""How many times faster than its controller a compensator's observer is, unless someone says otherwise."""


class Feedback:
    """u = -Kx, or u = -Ky with an output-feedback method."""

    loops: type[Loops] = Loops
    able = "controllable"

    def __init__(self, request: Request, move: Move = None) -> None:
        self.move = move
        self.plants = self.given = request.plants
        """As the loop has them, and as the user does."""
        self.looped = request.plants.dual() if self.able == "observable" else request.plants
        """Those that the gain closes a loop around."""
        self.request = replace(request, plants=explicit(self.looped))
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

    @cached_property
    def moving(self) -> Moving | None:
        return None if self.move is None else Moving(self.request, self.move)

    @property
    def kept_poles(self) -> Array:
        """The open-loop poles that stay in place: (N, k), padded with NaN."""
        return self.moving.kept if self.moving else self.request.targets[:, :0]

    def prepare(self) -> None:
        """Do what all methods share, so that it is on nobody's clock."""
        _ = self.ranks, self.moving

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        if method.feedback == "output" and self.move not in (None, CHANGED):
            return self._refusal(method, "move needs a state-feedback method")
        return self._guarded(slice(0, len(self.plants)), method, options, tolerance)

    def _refusal(self, method: Method, reason: str) -> Gains:
        plants = self.request.plants
        return Gains.none(len(plants), *method.gain_shape(plants.n, plants.m, plants.p)).refuse(
            slice(None), reason
        )

    def _guarded(self, rows: slice, method: Method, options: Options, tolerance: float) -> Gains:
        """If the arithmetic breaks down, halve the stack until the plants that cause it stand alone."""
        request, plants = self.request[rows], self.request.plants
        try:
            with STOPWATCH.running():
                if method.feedback == "output":
                    return method.design(request, options)
                if self.moving:
                    return self.moving.place(
                        np.arange(rows.start, rows.stop), method, options, tolerance, self.able
                    )
                return place_controllable(request, method, options, self.ranks[rows], tolerance, self.able)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            if is_machine_fault(error):
                raise
            gains = Gains.none(len(request), *method.gain_shape(plants.n, plants.m, plants.p))
            if len(request) == 1:
                return gains.refuse(
                    slice(None), f"the method broke down: {type(error).__name__}: {error}", Status.FAILED
                )
        for start, stop in pairwise((0, len(request) // 2, len(request))):
            half = slice(rows.start + start, rows.start + stop)
            gains.put(slice(start, stop), self._guarded(half, method, options, tolerance))
        return gains

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        """The loops of the plants in `rows`, whose gains are K."""
        return self.loops(self.looped[rows], K, draws=self.request.draws[rows], **facts)

    def blame(self, row: int, status: Status, reason: str) -> str:
        """A reason that is about the plant that the method saw, in terms of the user's."""
        return reason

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
    able = "observable"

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
        return super().design(method, options, tolerance)

    def blame(self, row: int, status: Status, reason: str) -> str:
        if re.search(r"\b(inputs?|B|controllab\w+)\b", reason):
            return f"{reason} (of the dual plant, whose inputs are the outputs, and whose B is C transposed)"
        return reason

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
        B, D = np.pad(plants.B, [(0, 0), (0, p), (0, 0)]), plants.D
        if D is not None:
            B[:, n:], D = -D, np.pad(D, [(0, 0), (0, p), (0, 0)])
        return replace(plants, A=A, B=B, C=C, D=D, E=plants.padded_E(p))

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        if method.feedback == "output" and self.plants.D is not None:
            return self._refusal(method, "with a non-zero D, integral action needs a state-feedback method")
        return super().design(method, options, tolerance)

    def blame(self, row: int, status: Status, reason: str) -> str:
        whole, p = self.request.plants[row : row + 1], self.plants.p // 2
        n, m = whole.n - p, whole.m
        own = replace(whole, A=whole.A[:, :n, :n], B=whole.B[:, :n], C=whole.C[:, :p, :n])
        if (
            status != Status.UNCONTROLLABLE
            or "not controllable" not in reason
            or self.ranks[row] >= reach(own)[0] + p
        ):
            return reason.replace("each controllable state", "each controllable state and integrator")
        if p > m:
            return too_many_outputs(m, p)
        rows = np.hstack([whole.A[0, n:, :n], whole.B[0, n:]])
        if np.linalg.matrix_rank(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)) < p:
            return "an output is zero or depends on the others, so it cannot follow a reference of its own"
        return (
            f"the plant has a zero at {'z = 1' if whole.discrete else 's = 0'}, so no constant input "
            "holds the outputs at every reference; integrate other outputs, or do without integral action"
        )

    @staticmethod
    def sizes(n: int, m: int, p: int) -> list[tuple[int, int, int]]:
        return [(n + p, m, 2 * p)]

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        p = self.plants.p // 2
        return K, {"proportional_gain": K[:, :, :-p], "integral_gain": K[:, :, -p:]}


class Dynamic(Feedback):
    """A controller with `order` states z: output feedback [u; dz/dt] = -K [y; z] for an enlarged plant."""

    def __init__(self, request: Request, order: int) -> None:
        super().__init__(request)
        self.order = order

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        if method.feedback == "state":
            return self._refusal(method, "order needs an output-feedback method, such as output_complete")
        return super().design(method, options, tolerance)

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        return DynamicLoops(self.plants[rows], K, draws=self.request.draws[rows], order=self.order, **facts)

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        m, p = self.plants.m - self.order, self.plants.p - self.order
        blocks = {"A": K[:, m:, p:], "B": K[:, m:, :p], "C": K[:, :m, p:], "D": K[:, :m, :p]}
        return K, {f"controller_{name}": 0.0 - block for name, block in blocks.items()}


class Compensator(Feedback):
    """u = -K z, where z is the state of an observer. The gain of the loop is diag(K, L)."""

    def __init__(
        self,
        request: Request,
        observer_targets: Array,
        by: tuple[Method, Options] | None = None,
        move: Move = None,
    ) -> None:
        """`by` designs the observer, in place of the method that designs the controller."""
        super().__init__(request, move)
        self.by = by
        self.observer = Observer(replace(request, targets=observer_targets), None if by else move)

    @property
    def kept_poles(self) -> Array:
        return np.hstack([super().kept_poles, self.observer.kept_poles])

    def prepare(self) -> None:
        super().prepare()
        self.observer.prepare()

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
        gains.refusals = {
            row: (status, f"for the observer, {self.observer.blame(row, status, reason)}")
            for row, (status, reason) in observer.refusals.items()
        } | controller.refusals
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
        through = 0.0 if self.plants.D is None else L @ self.plants.D @ K
        return K, {
            "observer_gain": L,
            "controller_A": over_E(self.plants, A - B @ K - L @ C + through),
            "controller_B": over_E(self.plants, L),
            "controller_C": -K,
        }


PROBLEMS: dict[str, type[Feedback]] = {
    "feedback": Feedback,
    "observer": Observer,
    "compensator": Compensator,
    "integral": Integral,
}


THROUGH_D = ("compensator", "integral")
"""The problems that take a non-zero D into account. State feedback and observers do not depend on it."""


def too_many_outputs(m: int, p: int) -> str:
    return f"{m} inputs cannot hold {p} outputs at their references; give a C, and keep at most {m} rows of C"


def faster(targets: Array, speed: float, discrete: bool) -> Array:
    """Poles that decay `speed` times as fast. In discrete time they keep their angles, which could alias."""
    if not discrete:
        return targets * speed
    return targets * np.where(targets == 0, 1.0, np.abs(targets)) ** (speed - 1)


def enlarged(problem: str, plants: Plants, order: int) -> Plants:
    """The plants whose poles the targets are for."""
    return PROBLEMS[problem].enlarged(plants.with_controller(order))


def sizes_of(case: Case) -> list[tuple[int, int, int]]:
    """The (n, m, p) of each request that a method gets."""
    return PROBLEMS[case.problem].sizes(*case.sizes)


def has_exact_requests(case: Case) -> bool:
    """Whether, given the same plants, a method is asked the same on every machine, to the last bit."""
    powers = case.problem == "compensator" and case.timebase == "discrete"  # See `faster`.
    return not (PATTERNS[case.pattern].uses_lapack or case.move or powers)


def pose(case: Case, request: Request) -> Feedback:
    """The problem of a case, for a request whose plants are already `enlarged`."""
    move = CHANGED if PATTERNS[case.pattern].keeps_poles else case.move
    if case.problem != "compensator":
        return Dynamic(request, case.order) if case.order else PROBLEMS[case.problem](request, move)
    targets = faster(request.targets, case.observer_speed or OBSERVER_SPEED, request.plants.discrete)
    return Compensator(request, targets, move=move)
