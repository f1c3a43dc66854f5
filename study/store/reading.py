"""Opening a store, finished or not."""

from typing import TYPE_CHECKING, Any

import numpy as np

from study.base.status import WORDS, Status, count_statuses
from study.config import Study
from study.store.backends import Location, folder_at
from study.store.results import Results

if TYPE_CHECKING:
    import xarray

# Workers import this package to write chunks, and start sooner without xarray and zarr.

# Plants per dask chunk: 8 MB of a metric, beside which a task's own cost does not show.
READ_PLANTS = 2**20


def open_results(path: Location) -> "xarray.Dataset":
    """Open a store as a lazy dataset over (case, algorithm, plant). What is not computed yet is `pending`."""
    import pandas
    import xarray

    from study.config.coordinates import option_coordinates
    from study.store.guarded import GuardedStore
    from study.store.layout import read_header

    folder = folder_at(path)
    header = read_header(folder)
    store: Any = GuardedStore(folder)
    # Kept gains have many entries to a plant, and their files are large enough as they are.
    chunks = {"plant": header.grid.length if header.gain_shape else READ_PLANTS}
    dataset = xarray.open_zarr(store, consolidated=True, zarr_format=3, chunks=chunks)
    # xarray cannot group or filter by a lazy coordinate, and all that is not per plant is small.
    for variable in dataset.variables.values():
        if "plant" not in variable.dims:
            variable.load()
    if header.attributes["format_version"] == 1:
        dataset = dataset.assign_coords(
            {name: tuple(c) for name, c in option_coordinates(header.study()).items()}
        )
    # A range takes no memory, whereas a stored coordinate would be loaded whole by every reader.
    plant = pandas.RangeIndex(dataset.sizes["plant"])
    return dataset.assign_coords(plant=("plant", plant, {"long_name": "number of the plant in its case"}))


def read_study(path: Location) -> Study:
    """The study that a store holds, with all its extensions."""
    from study.store.layout import read_header

    return read_header(folder_at(path)).study()


def read_progress(path: Location) -> dict[str, Any]:
    """Count the designs of each status, in all and per method, one chunk at a time. The result is JSON."""
    from study.store.layout import read_header, read_labels

    folder = folder_at(path)
    header = read_header(folder)
    grid, labels = header.grid, read_labels(folder, "algorithm")
    counts = np.zeros((len(labels), len(Status)), np.int64)
    for (case, algorithm, _), status in Results(folder, grid).statuses(grid.plants):
        # A run may have extended the store since its header was read.
        if case < header.cases and algorithm < len(labels):
            counts[algorithm] += count_statuses(status)
    counts[:, Status.PENDING] += header.cases * grid.plants - counts.sum(axis=1)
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
