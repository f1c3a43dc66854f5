"""The true poles of A - B K C: from a double-double kernel where that is accurate enough, or else exact."""

from collections.abc import Callable

import numpy as np

from study.base.plants import Array, Plants
from study.linalg.poles.descriptor import solve_wide
from study.linalg.poles.exact import ExactLoop
from study.linalg.poles.large import LARGE, corrected_poles
from study.linalg.poles.spectrum import (
    closed_loop,
    eigenvector_conditions,
    true_poles,
    true_poles_again,
    widen,
)

Trust = Callable[[Array | slice, Array, Array, Array], Array]
"""From some rows, and a kernel's poles, errors and gaps for them, to where those poles are good enough."""


class TruePoles:
    """The spectra of N closed loops. `find` sets `wide`, (N, n, 2), and the loops that needed `exact`."""

    def __init__(self, plants: Plants, K: Array, feedback: Array, output: bool) -> None:
        """`feedback` is the wide K, or the wide K C for `output` feedback."""
        self._plants, self._K, self._output = plants, K, output
        self._loop = plants.A, plants.B, feedback
        if (
            plants.E is not None
        ):  # The pencil's loop in wide numbers: its high part, less I times minus its low part.
            F = solve_wide(plants.E, closed_loop(*self._loop))
            self._loop = F[..., 0], np.broadcast_to(np.eye(plants.n), plants.A.shape), widen(-F[..., 1])
        self._vectors: dict[int, Array] = {}
        self.exact: dict[int, ExactLoop] = {}

    def find(self, guesses: Array, trust: Trust, try_again: bool = True) -> Array:
        """Start from `guesses` (N, n). `try_again` runs the slower kernel before exact arithmetic."""
        A, B, feedback = self._loop
        if self._plants.n < LARGE:
            self.wide, errors, gaps = true_poles(A, B, feedback, guesses)
            rows = np.flatnonzero(~trust(slice(None), self.wide, errors, gaps))
        elif len(rows := self._by_eigenvectors(trust)):
            self.wide[rows], errors, gaps = true_poles(A[rows], B[rows], feedback[rows], guesses[rows])
            rows = rows[~trust(rows, self.wide[rows], errors, gaps)]
        if len(rows) and try_again:
            self.wide[rows], errors, gaps = true_poles_again(A[rows], B[rows], feedback[rows], guesses[rows])
            rows = rows[~trust(rows, self.wide[rows], errors, gaps)]
        for row in rows.tolist():
            self.exact[row] = self._exact(row)
            self.wide[row] = self.exact[row].poles()
        return self.wide

    def _by_eigenvectors(self, trust: Trust) -> Array:
        """Gives the rows that are still in doubt."""
        self.wide = np.zeros((len(self._K), self._plants.n, 2), complex)
        for row, F in enumerate(closed_loop(*self._loop)):
            if found := corrected_poles(F):
                self.wide[row] = found[0]
                if trust(np.array([row]), *(M[None] for M in found[:3]))[0]:
                    self._vectors[row] = found[3]
        return np.setdiff1d(np.arange(len(self._K)), list(self._vectors))

    def eigenvector_conditions(self) -> Array:
        """(2, N): in the 2-norm and in the Frobenius norm."""
        found, known = np.full((2, len(self._K)), np.nan), [*self._vectors, *self.exact]
        rows = np.setdiff1d(np.arange(len(self._K)), known) if known else slice(None)
        if len(known) < len(self._K):
            found[:, rows] = eigenvector_conditions(*(M[rows] for M in (*self._loop, self.wide)))
        for row, X in self._vectors.items():
            found[:, row] = np.linalg.cond(X), np.linalg.cond(X, "fro").real
        # Their relative error is about that of the poles over their gaps, which `trust` has checked.
        for row in {*np.flatnonzero(~np.isfinite(found).all(axis=0)).tolist(), *self.exact}:
            found[:, row] = (self.exact.get(row) or self._exact(row)).eigenvector_conditions()
        return found

    def _exact(self, row: int) -> ExactLoop:
        plants = self._plants
        C, E = plants.C[row] if self._output else None, None if plants.E is None else plants.E[row]
        return ExactLoop(plants.A[row], plants.B[row], self._K[row], C, E)
