"""The current estimator of Zeytinoglu (1981), section 5-2, which corrects with the newest measurement.

It predicts w = A z + B u, and then sets z[k + 1] = w + L (y[k + 1] - C w). That is the usual observer for the
output y[k + 1] = C A x + C B u, so its error has the poles of A - L C A.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from study.base.errors import StudyError
from study.base.options import Options
from study.base.plants import Array, Plants
from study.design.moving import Move
from study.design.problems import Compensator, Observer
from study.linalg.dense.algebra import matmul, solve
from study.linalg.systems.riccati import regulator
from study.methods.interface import Gains, Method, Request
from study.methods.steps.weights import weight_matrices
from study.metrics.current_loops import CurrentCompensatorLoops, CurrentObserverLoops, one_step_on
from study.metrics.loops import Loops


def is_current(estimator: Any, plants: Plants) -> bool:
    if estimator not in (None, "predictor", "current"):
        raise StudyError(f'estimator: must be "predictor" or "current", not {estimator!r:.40}')
    if estimator == "current" and not (plants.discrete and plants.E is None):
        raise StudyError('estimator: "current" is for a discrete plant with no E; give dt')
    return bool(estimator == "current")


def _one_step_on(request: Request) -> Request:
    return replace(request, plants=one_step_on(request.plants))


class CurrentObserver(Observer):
    def __init__(self, request: Request, move: Move = None) -> None:
        super().__init__(_one_step_on(request), move)
        self.given = request.plants

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        draws = self.request.draws[rows]
        return CurrentObserverLoops(self.looped[rows], K, draws=draws, true_plants=self.given[rows], **facts)

    def blame(self, row: int, status: Any, reason: str) -> str:
        why = super().blame(row, status, reason)
        return why + " (a current estimator cannot move a pole at 0)" * ("observable" in reason)


class CurrentCompensator(Compensator):
    def __init__(
        self, request: Request, observer_targets: Array, by: tuple[Method, Options] | None, move: Move
    ) -> None:
        if request.plants.D is not None:
            raise StudyError('estimator: with a non-zero D, "current" would make u depend on itself')
        super().__init__(_one_step_on(request), observer_targets, by, move)
        self.given = request.plants
        # A Kalman filter's covariance is that of the predictor.
        self.observer = (
            Observer(replace(request, targets=observer_targets))
            if by
            else CurrentObserver(replace(request, targets=observer_targets), move)
        )

    def design(self, method: Method, options: Options, tolerance: float) -> Gains:
        gains, (A, C) = super().design(method, options, tolerance), (self.given.A, self.given.C)
        if self.by:
            (count, p, n), noise = C.shape, vars(self.by[1])
            Q, R = weight_matrices(noise["Q"], count, n), weight_matrices(noise["R"], count, p)
            CP = matmul(C, regulator(A.mT, C.mT, Q, R, True)[1])
            gains.K[:, self.given.m :, n:] = solve(matmul(CP, C.mT) + R, CP).mT
        return gains

    def close(self, rows: Array | slice, K: Array, **facts: Any) -> Loops:
        loops = CurrentCompensatorLoops.around(self.plants[rows], K, draws=self.request.draws[rows], **facts)
        return replace(loops, model=self.given[rows], true_plants=self.given[rows])

    def shown(self, K: Array) -> tuple[Array, dict[str, Array]]:
        """The controller's state is the prediction w."""
        (K, details), plants = super().shown(K), self.given
        L, loop = details["observer_gain"], plants.A - plants.B @ K
        kept = np.eye(plants.n) - L @ plants.C
        blocks = {"A": loop @ kept, "B": loop @ L, "C": -K @ kept, "D": -K @ L}
        return K, details | {f"controller_{name}": block for name, block in blocks.items()}
