"""Stacks of plants."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]
"""Positions along the first axis of a stack."""


@dataclass(frozen=True)
class Plants:
    """N plants of one size: A is (N, n, n), B is (N, n, m) and C is (N, p, n), all float64."""

    A: Array
    B: Array
    C: Array
    discrete: bool = False
    D: Array | None = None
    """(N, p, m), for y = C x + D u. None is zero."""
    E: Array | None = None
    """(N, n, n) and invertible, for E dx/dt = A x + B u. None is the identity. A method never sees one."""

    def __len__(self) -> int:
        return len(self.A)

    def __getitem__(self, rows: Array | slice) -> Self:
        return replace(self, **{name: M[rows] for name in "ABCDE" if (M := getattr(self, name)) is not None})

    @property
    def n(self) -> int:
        return self.A.shape[1]

    @property
    def m(self) -> int:
        return self.B.shape[2]

    @property
    def p(self) -> int:
        return self.C.shape[1]

    @property
    def matrices(self) -> tuple[Array, Array, Array]:
        return self.A, self.B, self.C

    def padded_E(self, states: int) -> Array | None:
        """For further states that are a controller's."""
        if self.E is None:
            return None
        E = np.pad(self.E, [(0, 0), (0, states), (0, states)])
        E[:, self.n :, self.n :] = np.eye(states)
        return E

    def dual(self) -> Self:
        sources = {"A": self.A, "B": self.C, "C": self.B, "D": self.D, "E": self.E}
        turned: dict[str, Any] = {
            name: np.ascontiguousarray(M.mT) for name, M in sources.items() if M is not None
        }
        return replace(self, **turned)


def groups(keys: Array) -> Iterator[tuple[Array, Array | slice]]:
    """Yield each distinct row of the (N, k) `keys` with the rows that hold it.

    Plants of one structure can then go through the same array operations.
    """
    if len(keys) == 0:
        return
    if (keys == keys[0]).all():
        yield keys[0], slice(None)
        return
    order = np.lexsort(keys.T)
    changes = np.flatnonzero((keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    for rows in np.split(order, changes + 1):
        yield keys[rows[0]], rows
