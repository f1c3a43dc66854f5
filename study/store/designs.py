"""Reading single designs back, without xarray."""

from collections.abc import Container

import numpy as np

from study.base.plants import Array
from study.config import Study
from study.design.block import gain_shape
from study.metrics import METRICS
from study.store.chunks import Index, chunk_key, missing_file, read_chunk
from study.store.results import Results

CONDITION = "cond_controllability"


def read_designs(
    results: Results, study: Study, cell: Index, rows: Array, unreadable: Container[str] = ()
) -> dict[str, Array]:
    """The values in some done `rows` of one case, algorithm and chunk, named as a block names them.

    Metrics whose code is not here are left out, as is the condition if its file is among the `unreadable`.
    """
    grid = results.grid

    def read(variable: str, index: Index, *tile: int) -> Array:
        values = read_chunk(results.folder, variable, index, (grid.length, *tile))
        if values is None:
            raise missing_file(results.folder, chunk_key(variable, index))
        return values[rows]

    metrics = [name for name in study.protocol.metrics if not METRICS.lack(name)]
    stored = {name: read(name, cell) for name in ("status", *metrics, "gain_limited")}
    if study.protocol.keep_gains:
        shape = gain_shape(study.cases[cell[0]], study.contenders[cell[1]])
        stored["gain"] = np.empty((len(rows), *shape))
        for tile, extent in grid.tiles(shape):
            part = stored["gain"][:, *extent]
            part[:] = read("gain", (*cell, *tile), *grid.gain_tile)[:, : part.shape[1], : part.shape[2]]
    if chunk_key(CONDITION, cell[::2]) not in unreadable:
        stored[CONDITION] = read(CONDITION, cell[::2])
    return stored
