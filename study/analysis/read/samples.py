"""Reading a dataset region by region, and the rules for which designs count in a statistic."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from math import prod

import numpy as np
import xarray as xr

from study.base.errors import RunError, StudyError, unknown
from study.base.names import DIMS
from study.base.plants import Array
from study.base.signature import Function, name_of
from study.base.status import WITH_GAIN, WORDS, Status, has_gain

COUNTED = (*WITH_GAIN, Status.FAILED)
# 8 MB of one metric: enough that the cost of starting a read hardly shows.
REGION_DESIGNS = 2**20

Named = str | Function
"""A metric: its name, or the user's function."""
Region = tuple[slice, ...]
"""A stretch of each of the first few of DIMS."""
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


def has_status(ds: xr.Dataset, *statuses: str) -> xr.DataArray:
    """Where a design has one of these statuses. It replaces `ds.status == "ok"`, which is never true.

    Examples
    --------
    >>> study.has_status(ds, "ok").mean("plant")
    >>> ds.pole_error.where(study.has_status(ds, "ok", "inaccurate"))
    """
    as_results(ds)
    for word in statuses or ["nothing"]:
        if word not in WORDS:
            raise StudyError(f"status: {unknown(word, WORDS)}")
    return (
        ds["status"]
        .isin([WORDS.index(word) for word in statuses])
        .drop_attrs(deep=False)
        .rename("_or_".join(statuses))
    )


def metric_names(ds: xr.Dataset, wanted: Named | Iterable[Named] | None = None) -> list[str]:
    """The metrics in `wanted`, checked against the dataset, or else all that it has."""
    known = [
        str(name) for name, v in ds.data_vars.items() if "better" in v.attrs and set(v.dims) == set(DIMS)
    ]
    if wanted is None:
        return known
    listed = [wanted] if isinstance(wanted, str) or callable(wanted) else wanted
    names = list(dict.fromkeys(name_of(each) if callable(each) else each for each in listed))
    for name in names:
        if name not in known:
            raise _not_among("metric", name, known)
    return names


def one_metric(ds: xr.Dataset, metric: Named) -> str:
    if not (isinstance(metric, str) or callable(metric)):
        raise StudyError(
            f"metric: expected one name, not {metric!r}; choose from {', '.join(metric_names(ds))}"
        )
    return metric_names(ds, metric)[0]


def method_position(ds: xr.Dataset, label: str) -> int:
    known = [str(name) for name in ds["algorithm"].values]
    if label not in known:
        raise _not_among("method", label, known)
    return known.index(label)


def _not_among(kind: str, name: str, known: list[str]) -> StudyError:
    complaint = unknown(name, known)
    listing = f" These results hold {', '.join(known)}" if complaint.endswith("?") else ""
    return StudyError(f"{kind}: {complaint}{listing}")


def cover(sizes: Sequence[int], room: int) -> Iterator[Region]:
    """Cover an array of these sizes, in row order, with regions of 1 to `room` entries."""
    stretches: list[list[slice]] = []
    for size in reversed(sizes):
        step = max(1, min(size, room))
        room //= step
        stretches.insert(0, [slice(start, min(size, start + step)) for start in range(0, size, step)])
    return product(*stretches)


def regions(ds: xr.Dataset, axes: int, room: int | None = None) -> Iterator[Region]:
    """Regions of about `room` designs that cut only the first `axes` of DIMS, and take the others whole."""
    sizes = [ds.sizes[dim] for dim in DIMS]
    return cover(sizes[:axes], (room or REGION_DESIGNS) // max(1, prod(sizes[axes:])))


def read(ds: xr.Dataset, name: str, region: Region = ()) -> Array:
    """One variable on one region, with its dimensions in the order of DIMS.

    Read `status` first: it is written last, so that keeps a running study's half-written designs out.
    """
    lazy = ds[name].variable.transpose(*DIMS, ..., missing_dims="ignore")
    lazy = lazy.isel(dict(zip(DIMS, region, strict=False)), missing_dims="ignore")
    try:
        # Read here even if a cluster is connected: its workers may not reach the store.
        return lazy.compute(scheduler="threads").values
    except (ValueError, RuntimeError) as error:
        raise RunError(f"could not read {name} from the store, which may be damaged: {error}") from error


def cells(
    ds: xr.Dataset, name: str, region: Region, status: Array
) -> Iterator[tuple[tuple[int, ...], Batches]]:
    """Each (case, algorithm) position within a region, whose `status` has been read, with its batches."""
    whole = read(ds, name, region) if status.shape[2] <= REGION_DESIGNS else None

    def batches(cell: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
        for (stretch,) in cover(status.shape[2:], REGION_DESIGNS):
            yield (
                (read(ds, name, (*region, stretch)) if whole is None else whole)[cell],
                status[cell][stretch],
            )

    return ((cell, partial(batches, cell)) for cell in np.ndindex(status.shape[:2]))


def losses(values: Array, status: Array, better: str) -> Array:
    """The values of the designs that have a gain, signed so that smaller wins, and NaN for the others."""
    loss = np.where(has_gain(status), values, np.nan).astype(np.float64, copy=False)
    return np.negative(loss, out=loss) if better == "larger" else loss


def failures_against(measured: int, designed: int, failed: int) -> int:
    """How many failed designs count against a metric, when `measured` of `designed` gains have a value.

    A metric that none of the gains has does not apply to the method, so failures cannot count against it.
    """
    return failed if measured or not designed else 0
