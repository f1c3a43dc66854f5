"""Closed loops that hold an observer, integrators or other states of a controller."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from study.base.plants import Array, Plants
from study.linalg.poles.loop_matrix import Product
from study.linalg.systems.system import System
from study.metrics.loops import Loops


class ObserverLoops(Loops):
    """An observer's error dynamics A - L C, held as the dual plant under the gain L^T."""

    @cached_property
    def eigenvector_conditions(self) -> Array:
        """These are of the right eigenvectors, and so differ between a matrix and its transpose."""
        matrix = self.matrix
        A, C, L = (np.ascontiguousarray(M.mT) for M in (matrix.A, matrix.B, matrix.feedback.left))
        upright = Plants(A, L, C, self.plants.discrete, E=None if matrix.E is None else matrix.E.mT)
        return Loops(upright, C, self.targets, self.draws).eigenvector_conditions

    @property
    def resolvent(self) -> System:
        """That of E^-1 (A - L C), transposed. The dual loop itself has E^-1 on the other side."""
        if (E := self.plants.E) is None:
            return super().resolvent
        return self.system(Product(np.broadcast_to(np.eye(self.plants.n), E.shape)), Product(E), 0.0)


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
        B = np.concatenate([plants.B[:, :n], self.plants.B[:, n:]], axis=1)  # Those last rows are -D.
        return replace(self, plants=replace(plants, A=A, B=B, C=C))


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
    def plant_input(self) -> Product:
        return Product(self.plants.B[:, :, : -self.order])


@dataclass(frozen=True, eq=False, kw_only=True)
class CompensatorLoops(Loops):
    """A plant with its observer-based controller: 2n states, under the output feedback diag(K, L)."""

    model: Plants
    """The plant that the observer simulates."""
    true_plants: Plants

    @classmethod
    def around(cls, plants: Plants, K: Array, **facts: Any) -> Self:
        facts["output_feedback"] = True
        return cls(with_observer(plants, plants), K, model=plants, true_plants=plants, **facts)

    @property
    def physical(self) -> Plants:
        return self.true_plants

    def with_physical(self, plants: Plants) -> Self:
        return replace(self, plants=with_observer(plants, self.model), true_plants=plants)

    @property
    def plant_input(self) -> Product:
        """The observer sees the command, not what reaches the plant; but through D, the effect on y."""
        plants, L = self.true_plants, self.K[:, self.model.m :, self.model.n :]
        if plants.D is None:
            return Product(np.pad(plants.B, [(0, 0), (0, plants.n), (0, 0)]))
        return disturbance_path(plants.B, L, plants.D)


def disturbance_path(B: Array, L: Array, D: Array) -> Product:
    """B above L D."""
    count, n, m = B.shape
    left = np.zeros((count, 2 * n, m + L.shape[2]))
    left[:, :n, :m], left[:, n:, m:] = B, L
    return Product(left, np.concatenate([np.broadcast_to(np.eye(m), (count, m, m)), D], axis=1))


def with_observer(plants: Plants, model: Plants) -> Plants:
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
