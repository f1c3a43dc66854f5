"""Which designs enter a statistic and with what value, read from a dataset a piece at a time."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

from study.base.errors import RunError, StudyError, unknown
from study.base.plants import Array
from study.base.status import Status

DIMS = ("case", "algorithm", "plant")
WITH_GAIN = (Status.OK, Status.INACCURATE, Status.UNSTABLE)
COUNTED = (*WITH_GAIN, Status.FAILED)
# 8 MB of one metric: enough that the cost of starting a read hardly shows.
PIECE_DESIGNS = 2**20

Piece = tuple[slice, ...]
Batches = Callable[[], Iterator[tuple[Array, Array]]]
"""Yields the values and statuses of one method on one case, a stretch of plants at a time."""


def as_results(ds: xr.Dataset) -> xr.Dataset:
    """Check that `ds` holds results, and restore any dimension that a selection has dropped."""
    if not isinstance(ds, xr.Dataset):
        raise StudyError(f"expected a dataset, not {type(ds).__name__}; open one with study.open_results")
    if "status" not in ds:
        raise StudyError('the dataset has no "status" variable; keep it when you select variables')
    if extra := [str(dim) for dim in ds["status"].dims if dim not in DIMS]:
        raise StudyError(f"the dataset has the dimension {extra[0]}; expected only {', '.join(DIMS)}")
    return ds.expand_dims([dim for dim in DIMS if dim not in ds["status"].dims])


def metric_names(ds: xr.Dataset, wanted: str | Iterable[str] | None = None) -> list[str]:
    """The metrics in `wanted`, checked against the dataset, or else all that it has."""
    known = [
        str(name) for name, v in ds.data_vars.items() if "better" in v.attrs and set(v.dims) == set(DIMS)
    ]
    if wanted is None:
        return known
    names = list(dict.fromkeys([wanted] if isinstance(wanted, str) else wanted))
    for name in names:
        if name not in known:
            raise _not_among("metric", name, known)
    return names


def method_position(ds: xr.Dataset, label: str) -> int:
    known = [str(name) for name in ds["algorithm"].values]
    if label not in known:
        raise _not_among("method", label, known)
    return known.index(label)


def _not_among(kind: str, name: str, known: list[str]) -> StudyError:
    complaint = unknown(name, known)
    listing = f" These results hold {', '.join(known)}" if complaint.endswith("?") else ""
    return StudyError(f"{kind}: {complaint}{listing}")


def pieces(ds: xr.Dataset) -> Iterator[Piece]:
    """Cover (case, algorithm) with rectangles of at most PIECE_DESIGNS designs, or else of one cell."""
    cases, algorithms, plants = (ds.sizes[dim] for dim in DIMS)
    cells = max(1, PIECE_DESIGNS // max(1, plants))
    width = max(1, min(algorithms, cells))
    height = cells // width
    for case, algorithm in product(range(0, cases, height), range(0, algorithms, width)):
        yield slice(case, case + height), slice(algorithm, algorithm + width)


def read(ds: xr.Dataset, name: str, piece: Piece) -> Array:
    """One variable on one piece, as (cases, algorithms, plants)."""
    lazy = ds[name].variable.transpose(*DIMS)[piece]
    try:
        # Read here even if a cluster is connected: its workers may not reach the store.
        return lazy.compute(scheduler="threads").values
    except (ValueError, RuntimeError) as error:
        raise RunError(f"could not read {name} from the store, which may be damaged: {error}") from error


def has_gain(status: Array) -> Array:
    return np.logical_or.reduce([status == value.value for value in WITH_GAIN])


def cells(
    ds: xr.Dataset, name: str, piece: Piece, status: Array
) -> Iterator[tuple[tuple[int, ...], Batches]]:
    """Each (case, algorithm) position within a piece, whose `status` has been read, with its batches.

    Status is written last, so reading it first keeps a running study's half-written blocks out.
    """
    plants = status.shape[2]
    whole = read(ds, name, piece) if plants <= PIECE_DESIGNS else None

    def batches(cell: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
        for start in range(0, plants, PIECE_DESIGNS):
            stretch = slice(start, start + PIECE_DESIGNS)
            values = read(ds, name, (*piece, stretch)) if whole is None else whole
            yield values[cell], status[cell][stretch]

    return ((cell, partial(batches, cell)) for cell in np.ndindex(status.shape[:2]))


def losses(values: Array, status: Array, better: str) -> Array:
    """The values of the designs that have a gain, signed so that smaller wins, and NaN for the others."""
    loss = np.where(has_gain(status), values, np.nan).astype(np.float64, copy=False)
    return np.negative(loss, out=loss) if better == "larger" else loss


def failures_against(measured: int, designed: int, failed: int) -> int:
    """How many failures rank worst in a metric that `measured` of a method's `designed` gains have.

    A metric that none of the gains has does not apply to the method, so failures cannot count against it.
    """
    return failed if measured or not designed else 0
