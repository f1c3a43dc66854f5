"""A dataset's per-design values in the order (case, algorithm, plant), a bounded slab at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np
import xarray as xr

from study.analysis.read.samples import DIMS, PIECE_DESIGNS
from study.base.errors import RunError
from study.base.plants import Array
from study.base.status import Status

# 128 MB of values: a whole piece of every standard metric, and fewer designs where gains come along.
SLAB_VALUES = 2**24


@dataclass(frozen=True)
class Slab:
    where: dict[str, slice]
    """Its stretch of each of DIMS."""
    values: dict[str, Array]
    """Each variable that lies along `plant`, with the dimensions that it has in the dataset."""


class Slabs:
    """Reads the dataset when iterated, and counts the designs that it found done."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds = ds
        # Status is written last, so reading it first shows up a running study's half-written slabs.
        self.names = ["status", *(str(k) for k, v in ds.items() if "plant" in v.dims and k != "status")]
        self.total = prod(ds.sizes[dim] for dim in DIMS)
        self.done = 0

    def attributes(self) -> dict[str, int]:
        """How complete the values were, once all are read."""
        return {"partial": int(self.done < self.total), "done": self.done, "total": self.total}

    def __iter__(self) -> Iterator[Slab]:
        self.done = 0
        for where in self._cover():
            values = {name: self._read(name, where) for name in self.names}
            pending = values["status"] == Status.PENDING.value
            self.done += pending.size - int(np.count_nonzero(pending))
            if pending.any():
                for name in self.names[1:]:
                    if self.ds[name].dims[:3] == DIMS:
                        values[name] = values[name].copy()
                        values[name][pending] = np.nan if values[name].dtype.kind == "f" else 0
            yield Slab(where, values)

    def _cover(self) -> Iterator[dict[str, slice]]:
        per_design = sum(prod(self.ds[name].shape[3:]) for name in self.names)
        # A power of two, as the length of the store's files is, so that few are read twice.
        room = min(PIECE_DESIGNS, 1 << max(1, SLAB_VALUES // per_design).bit_length() - 1)
        stretches: list[list[slice]] = []
        for size in (self.ds.sizes[dim] for dim in reversed(DIMS)):
            step = max(1, min(size, room))
            room //= step
            stretches.insert(0, [slice(start, min(size, start + step)) for start in range(0, size, step)])
        return (dict(zip(DIMS, parts, strict=True)) for parts in product(*stretches))

    def _read(self, name: str, where: dict[str, slice]) -> Array:
        part = self.ds[name].variable.isel(where, missing_dims="ignore")
        try:
            return part.compute(scheduler="threads").values
        except (ValueError, RuntimeError) as error:
            raise RunError(f"could not export {name}, as the store may be damaged: {error}") from error
