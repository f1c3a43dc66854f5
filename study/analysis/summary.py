"""Statistics per case and method."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from study.analysis.intervals import CONFIDENCE, Estimate, quantiles, rate
from study.analysis.order import Ordered
from study.analysis.samples import (
    COUNTED,
    DIMS,
    WITH_GAIN,
    Batches,
    as_results,
    cells,
    failures_against,
    has_gain,
    losses,
    metric_names,
    pieces,
    read,
)
from study.base.plants import Array
from study.base.status import WORDS, Status

LEVELS = {"median": 0.5, "tail95": 0.95, "tail99": 0.99}
"""For each quantile, the share of designs that are at least as good."""


def summarize(ds: xr.Dataset, metrics: str | Iterable[str] | None = None) -> xr.Dataset:
    """Count the statuses and estimate the quantiles of each metric, per case and method.

    Failed designs rank worst. Pending, uncontrollable and not applicable ones are left out.

    Parameters
    ----------
    ds
        Results from `study.run` or `study.open_results`, or a selection of them.
    metrics
        A name or names; by default every metric in `ds`.

    Returns
    -------
    xarray.Dataset
        Over (case, algorithm): `count_<status>`, `counted`, `success_rate`, `gain_limited_rate`,
        `assigned_min`, `assigned_max`, and per metric `<metric>_count`, `_median`, `_tail95`, `_tail99` and
        `_worst`. Rates and quantiles have 95% bounds under the suffixes `_low` and `_high`. The attribute
        `partial` is 1 while any design is pending.

    Examples
    --------
    >>> summary = study.summarize(study.open_results("quickstart.zarr"), "pole_error")
    >>> summary.pole_error_median.to_pandas()
    """
    ds = as_results(ds)
    names = metric_names(ds, metrics)
    summary = _blank(ds, names)
    arrays = {str(name): variable.values for name, variable in summary.data_vars.items()}

    for piece in pieces(ds):
        status = read(ds, "status", piece)
        counts = {cell: _count(status[cell]) for cell in np.ndindex(status.shape[:2])}
        found = {cell: _outcomes(count) for cell, count in counts.items()}
        for name in dict.fromkeys(name for name in ("gain_limited", "n_assigned", *names) if name in ds):
            for cell, batches in cells(ds, name, piece, status):
                found[cell] |= _problem_solved(name, batches)
                if name in names:
                    found[cell] |= _quantiles(name, batches, counts[cell], ds[name].better)
        for cell, values in found.items():
            for key, value in values.items():
                arrays[key][piece][cell] = value

    total = sum(int(arrays[f"count_{word}"].sum()) for word in WORDS)
    pending = int(arrays["count_pending"].sum())
    return summary.assign_attrs(
        partial=int(pending > 0), done=total - pending, total=total, confidence=CONFIDENCE, metrics=names
    )


def _count(status: Array) -> dict[Status, int]:
    return {s: int(np.count_nonzero(status == s.value)) for s in Status}


def _outcomes(counts: dict[Status, int]) -> dict[str, float]:
    counted = sum(counts[s] for s in COUNTED)
    return {
        **{f"count_{s.word}": count for s, count in counts.items()},
        "counted": counted,
        **_with_bounds("success_rate", rate(counts[Status.OK], counted)),
    }


def _problem_solved(name: str, batches: Batches) -> dict[str, float]:
    """What the variable `name` tells of the problem that a method solved."""
    of_gains = (values[has_gain(status)] for values, status in batches())
    if name == "gain_limited":
        tallies = [(int(np.count_nonzero(limited == 1)), len(limited)) for limited in of_gains]
        return _with_bounds("gain_limited_rate", rate(sum(t[0] for t in tallies), sum(t[1] for t in tallies)))
    if name == "n_assigned" and (
        ends := [(np.fmin.reduce(a), np.fmax.reduce(a)) for a in of_gains if len(a)]
    ):
        return {
            "assigned_min": np.fmin.reduce(ends, axis=None),
            "assigned_max": np.fmax.reduce(ends, axis=None),
        }
    return {}


def _quantiles(metric: str, batches: Batches, counts: dict[Status, int], better: str) -> dict[str, float]:
    def sample() -> Iterator[Array]:
        for values, status in batches():
            loss = losses(values, status, better)
            yield loss[~np.isnan(loss)]

    ordered = Ordered(sample)
    failures = failures_against(ordered.size, sum(counts[s] for s in WITH_GAIN), counts[Status.FAILED])
    estimates = quantiles(ordered, [*LEVELS.values(), 1.0], failures)
    *levels, worst = (estimate.negated() if better == "larger" else estimate for estimate in estimates)
    found = {f"{metric}_count": ordered.size + failures, f"{metric}_worst": worst.value}
    for suffix, estimate in zip(LEVELS, levels, strict=True):
        found |= _with_bounds(f"{metric}_{suffix}", estimate)
    return found


def _with_bounds(name: str, estimate: Estimate) -> dict[str, float]:
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


def _blank(ds: xr.Dataset, metrics: list[str]) -> xr.Dataset:
    """Every variable of the summary, described but not yet filled in."""
    dims = DIMS[:2]
    shape = tuple(ds.sizes[dim] for dim in dims)
    variables = {}

    def add(name: str, long_name: str, fill: float = np.nan, **attrs: str) -> None:
        variables[name] = (dims, np.full(shape, fill), {"long_name": long_name, **attrs})

    def add_estimate(name: str, long_name: str, **attrs: str) -> None:
        add(name, long_name, np.nan, **attrs)
        add(f"{name}_low", f"{long_name}, lower {CONFIDENCE:.0%} bound")
        add(f"{name}_high", f"{long_name}, upper {CONFIDENCE:.0%} bound")

    for word in WORDS:
        add(f"count_{word}", f"designs with status {word}", 0)
    add("counted", "designs that enter the statistics", 0)
    add_estimate("success_rate", "share of counted designs that are ok")
    add_estimate("gain_limited_rate", "share of gains at the gain limit")
    add("assigned_min", "fewest poles that a gain assigned")
    add("assigned_max", "most poles that a gain assigned")
    for metric in metrics:
        what, better = ds[metric].attrs.get("long_name", metric), ds[metric].better
        add(f"{metric}_count", f"{what}: designs in the sample", 0)
        for suffix, level in LEVELS.items():
            meaning = "median" if suffix == "median" else f"value that {level:.0%} of designs match or beat"
            add_estimate(f"{metric}_{suffix}", f"{what}: {meaning}", better=better)
        add(f"{metric}_worst", f"{what}: worst value", better=better)

    coords = {
        name: coord.variable.to_base_variable().compute(scheduler="threads")
        for name, coord in ds.coords.items()
        if set(coord.dims) <= set(dims)
    }
    return xr.Dataset(variables, coords, {"name": ds.attrs["name"]} if "name" in ds.attrs else {})
