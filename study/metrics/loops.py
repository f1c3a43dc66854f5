"""A stack of closed loops, with the costly facts that several metrics share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from study.base.plants import Array, Plants
from study.base.poles import pole_scale
from study.linalg.poles.closed_loops import TruePoles
from study.linalg.poles.damping import true_damping
from study.linalg.poles.loop_matrix import LoopMatrix, Product
from study.linalg.poles.matching import match
from study.linalg.poles.repeated import eigenvector_conditions
from study.linalg.random import Draws
from study.linalg.systems.peaks import peaks
from study.linalg.systems.system import Response, System

# The kernel's poles stand if their estimated error is under this share of what is measured from them.
TRUSTED = 1e-4
# Pole errors below this, relative to the targets, are vouched for only to TRUSTED times it.
SMALLEST_ERROR = 1e-12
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
    source: TruePoles


@dataclass(frozen=True, eq=False)
class Loops:
    """N plants, each closed by a finite gain: u = -Kx, or u = -Ky if `output_feedback`."""

    plants: Plants
    K: Array
    targets: Array
    """(N, k): the poles that were assigned, then NaN."""
    draws: Draws
    """Seeded numbers that belong to each plant, the same for every method."""
    output_feedback: bool = False
    inverted: Sequence[tuple[Array, Array]] = ()
    """Pairs of rows and the matrices that the method inverted for them."""
    explain: bool = False
    """Whether a user looks at this one loop, and wants to hear of errors in their own metrics."""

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

    @cached_property
    def matrix(self) -> LoopMatrix:
        """The closed-loop matrix F."""
        plants = self.plants
        return LoopMatrix(
            plants.A, plants.B, Product(self.K, plants.C if self.output_feedback else None), plants.E
        )

    @property
    def plant_input(self) -> Product:
        """How a disturbance at the plant's m inputs enters the loop's equations, before E is divided out."""
        return Product(self.plants.B)

    @cached_property
    def command(self) -> Product:
        """From the loop's states to u: minus the first m rows of the feedback."""
        feedback, m = self.matrix.feedback, self.physical.m
        return Product(-feedback.left[:, :m], feedback.right)

    def system(self, inputs: Product | None, outputs: Product | None, direct: float) -> System:
        """direct I + outputs (sE - E F)^-1 inputs."""
        poles = self.spectrum.source
        return System(self.matrix, inputs, outputs, direct, poles.wide, poles.errors, self.plants.discrete)

    @property
    def resolvent(self) -> System:
        """(sI - F)^-1."""
        return self.system(None, None, 0.0)

    @property
    def sensitivity(self) -> System:
        """From a disturbance at the plant input to all that the plant gets there."""
        return self.system(self.plant_input, self.command, 1.0)

    def peak_where_stable(self, system: System, search: Callable[[Response], Array]) -> Array:
        """What `search` finds in each stable loop's `system`; infinite for the others."""
        found, rows = np.full(len(self), np.inf), self.margin > 0
        if (
            system.direct and system.outputs
        ):  # Without feedback the response is flat, which is the slowest kind to search.
            idle = rows & ~system.outputs.left.any(axis=(1, 2))
            found[idle], rows = system.direct, rows & ~idle
        if rows.any():
            found[rows] = peaks(system if rows.all() else system[rows], search)
        return found

    @cached_property
    def n_assigned(self) -> Array:
        return np.count_nonzero(self.targets == self.targets, axis=1)

    @cached_property
    def scale(self) -> Array:
        """The largest modulus of an assigned target, or 1 if that is 0."""
        return pole_scale(self.targets)

    @cached_property
    def units(self) -> Array:
        """`scale` for each target: (N, k)."""
        return np.repeat(self.scale, self.targets.shape[1]).reshape(self.targets.shape)

    def _guesses(self) -> Array:
        """The targets, then a spiral of points in place of the poles that nobody chose."""
        n, k = self.plants.n, self.targets.shape[1]
        if k == n and (self.n_assigned == n).all():
            return self.targets
        guesses = self.scale[:, None] * (1 + np.arange(n) / n) * np.exp(1j * (1 + 2.4 * np.arange(n)))
        guesses[:, :k] = np.where(np.isnan(self.targets), guesses[:, :k], self.targets)
        return guesses

    @cached_property
    def spectrum(self) -> Spectrum:
        """The true poles, matched to their targets."""
        error, owners = np.empty(len(self)), np.empty((len(self), self.plants.n), np.int64)

        def trust(rows: Array | slice, poles: Array, errors: Array, gaps: Array) -> Array:
            error[rows], owners[rows] = match(self.targets[rows], poles, self.units[rows])
            separated, doubt = (errors / gaps).max(axis=1) <= _SEPARATED, errors.max(axis=1) / TRUSTED
            margin = np.abs(true_damping(poles, self.plants.discrete).min(axis=1))
            resolved = doubt <= np.maximum(error[rows], SMALLEST_ERROR) * self.scale[rows]
            return np.asarray(separated & (doubt < margin) & resolved)

        source = TruePoles(self.matrix, self._guesses(), trust, try_again=self.plants.n >= _SECOND_TRY_FROM)
        poles = source.wide
        if rows := list(source.exact):
            error[rows], owners[rows] = match(self.targets[rows], poles[rows], self.units[rows])
        return Spectrum(poles, error, owners, source)

    @property
    def poles(self) -> Array:
        """The true poles, rounded to doubles: (N, n)."""
        return self.spectrum.poles[..., 0]

    @cached_property
    def damping(self) -> Array:
        """How far inside the stable region each true pole lies: (N, n)."""
        return true_damping(self.spectrum.poles, self.plants.discrete)

    @cached_property
    def margin(self) -> Array:
        return self.damping.min(axis=1)

    @cached_property
    def eigenvector_conditions(self) -> Array:
        """(2, N): in the 2-norm and in the Frobenius norm."""
        return eigenvector_conditions(self.spectrum.source, self.plants.discrete)
