"""Reads all of a dataset's per-design values for export, in slabs of bounded size."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from study.analysis.read.samples import DIMS, REGION_DESIGNS, read, regions
from study.base.plants import Array
from study.base.status import Status

# 128 MB of values: a whole region of every standard metric, and fewer designs where gains come along.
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
        self.names = ["status", *(str(k) for k, v in ds.items() if "plant" in v.dims and k != "status")]
        self.total = prod(ds.sizes[dim] for dim in DIMS)
        self.done = 0

    def attributes(self) -> dict[str, int]:
        """How complete the values were, once all are read."""
        return {"partial": int(self.done < self.total), "done": self.done, "total": self.total}

    def __iter__(self) -> Iterator[Slab]:
        self.done = 0
        per_design = sum(prod(self.ds[name].shape[3:]) for name in self.names)
        # A power of two, as the length of the store's files is, so that few are read twice.
        room = min(REGION_DESIGNS, 1 << max(1, SLAB_VALUES // per_design).bit_length() - 1)
        for region in regions(self.ds, len(DIMS), room):
            values = {name: read(self.ds, name, region) for name in self.names}
            pending = values["status"] == Status.PENDING.value
            self.done += pending.size - int(np.count_nonzero(pending))
            if pending.any():
                for name in self.names[1:]:
                    if self.ds[name].dims[:3] == DIMS:
                        values[name] = values[name].copy()
                        values[name][pending] = np.nan if values[name].dtype.kind == "f" else 0
            yield Slab(dict(zip(DIMS, region, strict=True)), values)
