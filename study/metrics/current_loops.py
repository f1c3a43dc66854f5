"""Closed loops with a current estimator: z[k + 1] = w + L (y[k + 1] - C w), where w = A z + B u.

That is the usual observer for the output C A x + C B u. Rounding those products would move the poles as far
as rounding the gain does. So each is kept as a high and a low part, in two sets of outputs that share L.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from study.base.plants import Array, Plants
from study.linalg.dense.algebra import matmul
from study.linalg.poles.loop_matrix import LoopMatrix, Product
from study.metrics.dynamic_loops import CompensatorLoops, ObserverLoops, disturbance_path, with_observer


def one_step_on(plants: Plants) -> Plants:
    """The plants with y[k + 1] as their output, rounded."""
    return replace(plants, C=matmul(plants.C, plants.A), D=matmul(plants.C, plants.B))


def _in_two_parts(C: Array, M: Array) -> Array:
    """The high part of C M, above its low part."""
    wide = Product(C, M).wide
    return np.concatenate([wide[..., 0], wide[..., 1]], axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurrentObserverLoops(ObserverLoops):
    """The error dynamics A - L C A, transposed."""

    true_plants: Plants

    @property
    def physical(self) -> Plants:
        return self.true_plants.dual()

    def with_physical(self, plants: Plants) -> Self:
        return replace(self, plants=one_step_on(plants.dual()).dual(), true_plants=plants.dual())

    @cached_property
    def matrix(self) -> LoopMatrix:
        outputs = _in_two_parts(self.true_plants.C, self.true_plants.A)
        return LoopMatrix(self.plants.A, outputs.mT, Product(np.concatenate([self.K, self.K], axis=1)))

    @property
    def plant_input(self) -> Product:
        return Product(self.true_plants.A.mT, self.true_plants.C.mT)


class CurrentCompensatorLoops(CompensatorLoops):
    """The states are the plant's and the corrected estimate z."""

    @cached_property
    def matrix(self) -> LoopMatrix:
        true, model, m, p = self.true_plants, self.model, self.model.m, self.model.p
        expected = _in_two_parts(model.C, model.A)
        # Where the plant is its model, C B u cancels.
        expected[:, p:] -= matmul(matmul(model.C, model.B) - matmul(true.C, true.B), self.K[:, :m, : model.n])
        whole = with_observer(replace(true, C=_in_two_parts(true.C, true.A)), replace(model, C=expected))
        return LoopMatrix(
            whole.A, whole.B, Product(np.concatenate([self.K, self.K[:, :, -p:]], axis=2), whole.C)
        )

    @property
    def plant_input(self) -> Product:
        true, L = self.true_plants, self.K[:, self.model.m :, self.model.n :]
        return disturbance_path(true.B, np.concatenate([L, L], axis=2), _in_two_parts(true.C, true.B))
