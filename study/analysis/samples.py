"""Which designs enter a statistic and with what value, read from a dataset a piece at a time."""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import xarray as xr

from study.base.errors import RunError, StudyError, unknown
from study.base.plants import Array
from study.base.status import Status

DIMS = ("case", "algorithm", "plant")
WITH_GAIN = (Status.OK, Status.INACCURATE, Status.UNSTABLE)
COUNTED = (*WITH_GAIN, Status.FAILED)
# 128 MB of one metric: large enough that the cost of starting a read does not show.
PIECE_DESIGNS = 2**24

Piece = tuple[slice, slice]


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
            complaint = unknown(name, known)
            listing = f" These results hold {', '.join(known)}" if complaint.endswith("?") else ""
            raise StudyError(f"metric: {complaint}{listing}")
    return names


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


def losses(values: Array, status: Array, better: str) -> Array:
    """One method's values on one case, signed so that smaller wins: infinite if failed, NaN if left out."""
    designed = has_gain(status)
    loss = np.where(designed, values, np.nan).astype(np.float64, copy=False)
    if better == "larger":
        np.negative(loss, out=loss)
    # A metric that none of the gains has does not apply to the method, so failures cannot count against it.
    if not (designed.any() and np.isnan(loss).all()):
        loss[status == Status.FAILED.value] = np.inf
    return loss
