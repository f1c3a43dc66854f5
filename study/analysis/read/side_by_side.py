"""The methods of a case side by side, plant for plant, read from a dataset a region at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from study.analysis.read import samples
from study.analysis.read.samples import cover, losses, read, regions
from study.base.plants import Array
from study.base.status import Status, has_gain
from study.metrics import accuracy_of

INFINITE = float(np.finfo(np.float64).max)
"""Stands for an infinitely bad value, so that a failure, at infinity, ranks behind even that."""

# Regions read at once, since a case needs every method together: 32 MB of one metric.
REGIONS_AT_ONCE = 4
# Plants worked on at once: few enough that the temporaries stay in the processor's cache.
BLOCK_PLANTS = 2**15


@dataclass(frozen=True)
class SideBySide:
    """One metric on one case. A design's *standing* is its value, signed so that smaller wins."""

    ds: xr.Dataset
    metric: str
    case: int
    status: Array
    """(methods, plants)"""
    values: Array | None
    """(methods, plants), if they are few enough to hold."""

    def entrants(self) -> tuple[Array, Array]:
        """Which methods have a design that counts, and which have gains but no value of this metric."""
        designed = np.array([has_gain(row).any() for row in self.status], bool)
        failed = np.array([(row == Status.FAILED.value).any() for row in self.status], bool)
        unmeasured = designed.copy()
        for method in np.flatnonzero(designed).tolist():
            unmeasured[method] = not any(
                (has_gain(status) & ~np.isnan(values)).any() for values, status in self._stretches([method])
            )
        return (designed | failed) & ~unmeasured, unmeasured

    def standings(self, methods: list[int]) -> Iterator[Array]:
        """Slabs of (methods, plants), with NaN for the designs that are left out."""
        better = self.ds[self.metric].better
        for values, status in self._stretches(methods):
            for start in range(0, status.shape[1], BLOCK_PLANTS):
                block = np.s_[:, start : start + BLOCK_PLANTS]
                standing = np.minimum(losses(values[block], status[block], better), INFINITE)
                standing[status[block] == Status.FAILED.value] = np.inf
                yield standing

    def ties(self, x: Array, y: Array) -> Array:
        return ties(x, y, self.metric)

    def shared(self, methods: list[int]) -> Iterator[Array]:
        """The standings on the plants where all of `methods` count. No block is empty."""
        for standing in self.standings(methods):
            keep = ~np.isnan(standing).any(axis=0)
            if keep.any():
                yield standing if keep.all() else standing.compress(keep, axis=1)

    def field(self, entrants: Array) -> list[int]:
        """The entrants to rank together: while they share no plant, the one with the fewest stands aside."""
        methods: list[int] = np.flatnonzero(entrants).tolist()
        while len(methods) > 1 and next(self.shared(methods), None) is None:
            reach = sum((~np.isnan(standing)).sum(axis=1) for standing in self.standings(methods))
            methods.pop(int(np.flatnonzero(reach == np.min(reach))[-1]))
        return methods

    def _stretches(self, methods: list[int]) -> Iterator[tuple[Array, Array]]:
        if self.values is not None:
            yield self.values[methods], self.status[methods]
            return
        # Halving keeps the stretches aligned with the dataset's chunks.
        length = samples.REGION_DESIGNS
        while length > 1 and length * len(methods) > REGIONS_AT_ONCE * samples.REGION_DESIGNS:
            length //= 2
        chosen = self.ds[[self.metric]].isel(algorithm=methods)
        for (stretch,) in cover(self.status.shape[1:], length):
            region = slice(self.case, self.case + 1), slice(None), stretch
            yield read(chosen, self.metric, region)[0], self.status[methods, stretch]


def side_by_side(ds: xr.Dataset, metric: str) -> Iterator[SideBySide]:
    """Each case in turn."""
    room = REGIONS_AT_ONCE * samples.REGION_DESIGNS
    for region in regions(ds, 1, room):
        status = read(ds, "status", region)
        values = read(ds, metric, region) if status.size <= room else None
        for offset, rows in enumerate(status):
            yield SideBySide(
                ds, metric, region[0].start + offset, rows, None if values is None else values[offset]
            )


def ties(x: Array, y: Array, metric: str) -> Array:
    """Where two values, or standings, are equal to within the metric's accuracy."""
    accuracy = accuracy_of(metric)
    with np.errstate(all="ignore"):
        allowed = accuracy.relative * np.minimum(np.abs(x), np.abs(y)) + accuracy.absolute
        return np.asarray((x == y) | (np.abs(x - y) < allowed))


def times_worse(x: Array, y: Array) -> Array:
    """By what factor standing x is worse than y: above 1 exactly where x loses, and 1 for any tie.

    No finite factor leads to a failure, to zero or infinity, or to the other sign: these give 0 or infinity.
    """
    with np.errstate(all="ignore"):
        factor = np.where(x > 0, x / y, y / x)
    odd = ~(factor > 0) | (x == 0) | (y == 0) | (x >= INFINITE) | (y >= INFINITE)
    if odd.any():
        factor = np.where(odd, np.where(x > y, np.inf, x == y), factor)
    return factor
