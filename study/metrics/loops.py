"""A stack of closed loops, with the costly facts that several metrics share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from study.base.plants import Array, Plants
from study.base.poles import damping_rate
from study.linalg.poles.exact import ExactLoop
from study.linalg.poles.matching import match
from study.linalg.poles.spectrum import (
    closed_loop,
    eigenvector_conditions,
    true_poles,
    true_poles_again,
    wide_product,
    widen,
)

if TYPE_CHECKING:
    from study.linalg.random import Draws

# The kernel's poles stand if their estimated error is under this share of what is measured from them.
_TRUSTED = 1e-4
# Pole errors below this, relative to the targets, are vouched for only to _TRUSTED times it.
_SMALLEST_ERROR = 1e-12
# Poles count as told apart if their errors are under this share of the gaps between them.
_SEPARATED = 1e-6
# Below this many states exact arithmetic is cheap enough to follow the first kernel directly.
_SECOND_TRY_FROM = 6


@dataclass(frozen=True)
class Spectrum:
    poles: Array
    """(N, n, 2): wide complex numbers."""
    error: Array
    """(N,): `pole_error`, or 0 where nothing is assigned."""
    owners: Array
    """(N, n): each pole's target, or -1."""
    exact: dict[int, ExactLoop]
    """By row, the loops that needed exact arithmetic."""


@dataclass(frozen=True, eq=False)
class Loops:
    """N plants, each closed by a finite gain: u = -Kx, or u = -Ky if `output_feedback`."""

    plants: Plants
    K: Array
    targets: Array
    """(N, k): the poles that were assigned, then NaN."""
    draws: "Draws"
    """Seeded numbers that belong to each plant, the same for every method."""
    output_feedback: bool = False
    inverted: Sequence[tuple[Array, Array]] = ()
    """Pairs of rows and the matrices that the method inverted for them."""

    def __len__(self) -> int:
        return len(self.K)

    @property
    def physical(self) -> Plants:
        """The part of each loop that is not ours to choose, and may differ from its model."""
        return self.plants

    @property
    def plant_states(self) -> int:
        """How many of F's states, from the first, are the plant's own."""
        return self.physical.n

    def with_physical(self, plants: Plants) -> Self:
        """The same controllers around other plants."""
        return replace(self, plants=plants)

    @property
    def at_input(self) -> tuple[Array, Array]:
        """The loop, broken at the plant input: how it enters F's states, and the wide gain back to it."""
        return self.plants.B, self.feedback

    @cached_property
    def feedback(self) -> Array:
        """K, or K C, as a wide stack (N, m, n, 2)."""
        return wide_product(self.K, self.plants.C) if self.output_feedback else widen(self.K)

    @cached_property
    def F(self) -> Array:
        """The closed-loop matrix as a wide stack (N, n, n, 2). `F[..., 0]` is it in doubles."""
        return closed_loop(self.plants.A, self.plants.B, self.feedback)

    @cached_property
    def n_assigned(self) -> Array:
        return np.count_nonzero(self.targets == self.targets, axis=1)

    @cached_property
    def scale(self) -> Array:
        """The largest modulus of an assigned target, or 1 if that is 0."""
        largest = np.fmax.reduce(np.abs(self.targets), axis=1, initial=0.0)
        return np.where(largest > 0, largest, 1.0)

    @cached_property
    def units(self) -> Array:
        """`scale` for each target: (N, k)."""
        return np.repeat(self.scale, self.targets.shape[1]).reshape(self.targets.shape)

    def _exact(self, row: int) -> ExactLoop:
        C = self.plants.C[row] if self.output_feedback else None
        return ExactLoop(self.plants.A[row], self.plants.B[row], self.K[row], C)

    def _guesses(self) -> Array:
        """The targets, then a spiral of points in place of the poles that nobody chose."""
        n, k = self.plants.n, self.targets.shape[1]
        if k == n and (self.n_assigned == n).all():
            return self.targets
        guesses = self.scale[:, None] * (1 + np.arange(n) / n) * np.exp(1j * (1 + 2.4 * np.arange(n)))
        guesses[:, :k] = np.where(np.isnan(self.targets), guesses[:, :k], self.targets)
        return guesses

    def _search(
        self, kernel: Callable[..., tuple[Array, ...]], rows: Array | slice, guesses: Array
    ) -> tuple[Array, ...]:
        """A kernel's poles, their error and owners, and where it vouches for them."""
        poles, errors, gaps = kernel(self.plants.A[rows], self.plants.B[rows], self.feedback[rows], guesses)
        error, owners = match(self.targets[rows], poles, self.units[rows])
        separated, doubt = (errors / gaps).max(axis=1) <= _SEPARATED, errors.max(axis=1) / _TRUSTED
        margin = np.abs(damping_rate(poles[..., 0], self.plants.discrete).min(axis=1))
        resolved = doubt <= np.maximum(error, _SMALLEST_ERROR) * self.scale[rows]
        return poles, error, owners, separated & (doubt < margin) & resolved

    @cached_property
    def spectrum(self) -> Spectrum:
        """The true poles: from a wide kernel where one can vouch for them, and otherwise exact."""
        guesses = self._guesses()
        poles, error, owners, trusted = self._search(true_poles, slice(None), guesses)
        rows = np.flatnonzero(~trusted)
        if len(rows) and self.plants.n >= _SECOND_TRY_FROM:
            poles[rows], error[rows], owners[rows], trusted = self._search(
                true_poles_again, rows, guesses[rows]
            )
            rows = rows[~trusted]
        exact = {int(row): self._exact(int(row)) for row in rows}
        if exact:
            poles[rows] = [loop.poles() for loop in exact.values()]
            error[rows], owners[rows] = match(self.targets[rows], poles[rows], self.units[rows])
        return Spectrum(poles, error, owners, exact)

    @property
    def poles(self) -> Array:
        """The true poles, rounded to doubles: (N, n)."""
        return self.spectrum.poles[..., 0]

    @cached_property
    def damping(self) -> Array:
        """How far inside the stable region each true pole lies: (N, n)."""
        return damping_rate(self.poles, self.plants.discrete)

    @cached_property
    def margin(self) -> Array:
        return self.damping.min(axis=1)

    @cached_property
    def eigenvector_conditions(self) -> Array:
        """(2, N): in the 2-norm and in the Frobenius norm."""
        spectrum = self.spectrum
        conditions = np.array(
            eigenvector_conditions(self.plants.A, self.plants.B, self.feedback, spectrum.poles)
        )
        # Their relative error is about that of the poles over their gaps, which `spectrum` has checked.
        for row in {*np.flatnonzero(~np.isfinite(conditions[0])).tolist(), *spectrum.exact}:
            conditions[:, row] = (spectrum.exact.get(row) or self._exact(row)).eigenvector_conditions()
        return conditions
