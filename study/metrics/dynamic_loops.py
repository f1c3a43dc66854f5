"""Closed loops that hold an observer, integrators or other states of a controller."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from study.base.plants import Array, Plants
from study.linalg.dense.algebra import matmul
from study.linalg.poles.descriptor import over_E
from study.metrics.loops import Loops


class ObserverLoops(Loops):
    """An observer's error dynamics A - L C, held as the dual plant under the gain L^T."""

    @cached_property
    def eigenvector_conditions(self) -> Array:
        """All else is the same for a matrix and its transpose, but these are of the right eigenvectors."""
        dual = self.plants.dual()
        upright = Loops(replace(dual, B=self.K.mT), dual.C, self.targets, self.draws)
        return upright.eigenvector_conditions


class IntegralLoops(Loops):
    """A plant followed by its integrators, which belong to the controller and so are never perturbed."""

    @property
    def plant_states(self) -> int:
        return self.plants.n - self.plants.p // 2

    def with_physical(self, plants: Plants) -> Self:
        n, p, A, C = self.plant_states, self.plants.p // 2, self.plants.A.copy(), self.plants.C.copy()
        A[:, :n, :n], A[:, n:, :n], C[:, :p, :n] = (
            plants.A[:, :n, :n],
            -plants.C[:, :p, :n],
            plants.C[:, :p, :n],
        )
        return replace(self, plants=replace(plants, A=A, C=C))


@dataclass(frozen=True, eq=False, kw_only=True)
class DynamicLoops(Loops):
    """A plant whose last `order` states, inputs and outputs are its controller's, and never perturbed."""

    order: int

    @property
    def physical(self) -> Plants:
        A, B, C = (M[:, : -self.order, : -self.order] for M in (self.plants.A, self.plants.B, self.plants.C))
        E = None if self.plants.E is None else self.plants.E[:, : -self.order, : -self.order]
        return replace(self.plants, A=A, B=B, C=C, E=E)

    def with_physical(self, plants: Plants) -> Self:
        return replace(self, plants=plants.with_controller(self.order))

    @property
    def at_input(self) -> tuple[Array, Array]:
        return over_E(self.plants, self.plants.B[:, :, : -self.order]), self.feedback[:, : -self.order]


@dataclass(frozen=True, eq=False, kw_only=True)
class CompensatorLoops(Loops):
    """A plant with its observer-based controller: 2n states, under the output feedback diag(K, L)."""

    model: Plants
    """The plant that the observer simulates."""
    true_plants: Plants

    @classmethod
    def around(cls, plants: Plants, K: Array, **facts: Any) -> Self:
        facts["output_feedback"] = True
        return cls(_with_observer(plants, plants), K, model=plants, true_plants=plants, **facts)

    @property
    def physical(self) -> Plants:
        return self.true_plants

    def with_physical(self, plants: Plants) -> Self:
        return replace(self, plants=_with_observer(plants, self.model), true_plants=plants)

    @property
    def at_input(self) -> tuple[Array, Array]:
        """The break lies beyond the controller: the observer sees the command, not what reaches the plant."""
        n, m, D = self.model.n, self.model.m, self.true_plants.D
        B = np.pad(self.true_plants.B, [(0, 0), (0, n), (0, 0)])
        if D is not None:  # It does see the difference in y.
            B[:, n:] = matmul(self.K[:, m:, n:], D)
        return over_E(self.plants, B), self.feedback[:, :m]


def _with_observer(plants: Plants, model: Plants) -> Plants:
    """States (x, z), inputs (u, correction of z) and outputs (z, C z + D u - y), in which D u cancels.

    No entry is rounded.
    """
    count, n, m, p = len(plants), plants.n, plants.m, plants.p
    A, B, C = (
        np.zeros((count, 2 * n, 2 * n)),
        np.zeros((count, 2 * n, m + n)),
        np.zeros((count, n + p, 2 * n)),
    )
    A[:, :n, :n], A[:, n:, n:] = plants.A, model.A
    B[:, :n, :m], B[:, n:, :m], B[:, n:, m:] = plants.B, model.B, np.eye(n)
    C[:, :n, n:], C[:, n:, :n], C[:, n:, n:] = np.eye(n), -plants.C, model.C
    if (E := plants.padded_E(n)) is not None:
        E[:, n:, n:] = model.E
    return replace(plants, A=A, B=B, C=C, D=None, E=E)
