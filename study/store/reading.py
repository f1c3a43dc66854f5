"""Opening a store, finished or not."""

from typing import TYPE_CHECKING, Any

import numpy as np

from study.base.status import WORDS, Status
from study.store.chunks import read_chunk
from study.store.folder import Folder, Location

if TYPE_CHECKING:
    import xarray

    from study.config import Study

# Workers import this package to write chunks, and start sooner without xarray, zarr and the config schema.


def open_results(path: Location) -> "xarray.Dataset":
    """Open a store as a lazy dataset over (case, algorithm, plant). What is not computed yet is `pending`."""
    import pandas
    import xarray

    from study.store.layout import read_header

    folder = Folder.at(path)
    read_header(folder)
    dataset = xarray.open_zarr(folder.path, consolidated=True, zarr_format=3)
    # xarray cannot group or filter by a lazy coordinate, and all that is not per plant is small.
    for variable in dataset.variables.values():
        if "plant" not in variable.dims:
            variable.load()
    # A range takes no memory, whereas a stored coordinate would be loaded whole by every reader.
    plant = pandas.RangeIndex(dataset.sizes["plant"])
    return dataset.assign_coords(plant=("plant", plant, {"long_name": "number of the plant in its case"}))


def read_study(path: Location) -> "Study":
    """The study that a store holds, with all its extensions."""
    from study.store.layout import read_header

    return read_header(Folder.at(path)).study()


def read_progress(path: Location) -> dict[str, Any]:
    """Count the designs of each status, in all and per method, one chunk at a time. The result is JSON."""
    from study.store.layout import read_header, read_labels

    folder = Folder.at(path)
    header = read_header(folder)
    grid, labels = header.grid, read_labels(folder, "algorithm")
    counts = np.zeros((len(labels), len(Status)), np.int64)
    for case, algorithm in np.ndindex(header.cases, len(labels)):
        for start, stop in grid.spans(grid.plants):
            status = read_chunk(folder, "status", (case, algorithm, start // grid.length), (grid.length,))
            if status is None:
                counts[algorithm, Status.PENDING] += stop - start
            else:
                counts[algorithm] += [np.count_nonzero(status[: stop - start] == s.value) for s in Status]
    return {
        "name": header.attributes["name"],
        **_tally(counts.sum(axis=0).tolist()),
        "cases": header.cases,
        "plants": grid.plants,
        "methods": {label: _tally(row) for label, row in zip(labels, counts.tolist(), strict=True)},
    }


def _tally(counts: list[int]) -> dict[str, Any]:
    total = sum(counts)
    by_word = dict(zip(WORDS, counts, strict=True))
    return {"done": total - counts[Status.PENDING], "total": total, "counts": by_word}
