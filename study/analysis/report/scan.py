"""One pass over the pole errors, for the worst plants and for how far eigvals misleads."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from study.analysis.read.samples import DIMS, read, regions
from study.analysis.read.studies import has_fixed_controller
from study.base.plants import Array
from study.base.status import Status, has_gain

WORST_PER_METHOD = 3
OVERSTATED = 10
"""The factor from which eigvals counts as overstating an error."""
# An error of a few roundings overstated tenfold misleads nobody.
NEGLIGIBLE = 1e-12


class Worst(NamedTuple):
    """Ordered by badness. `error` is -1 where the design has no pole error."""

    failed: bool
    missed: bool
    growth: float
    """With a fixed controller, minus the stability margin of an unstable loop; otherwise 0."""
    error: float
    case: int
    plant: int
    status: Status


class Scan(NamedTuple):
    worst: list[list[Worst]]
    """For each method, the worst plant of each of its worst cases."""
    eigvals: list[Counter[str]]
    """For each case: designs `measured` both ways, `overstated`, truly `within` the tolerance, and of those
    `rejected` by eigvals, and of the others `accepted` by it."""


def scan(ds: xr.Dataset) -> Scan:
    by_cell: dict[tuple[int, int], Worst] = {}
    eigvals: list[Counter[str]] = [Counter() for _ in range(ds.sizes["case"])]
    fixed = has_fixed_controller(ds)
    for region in regions(ds, len(DIMS)):
        cases, methods, plants = region
        status = read(ds, "status", region)
        true, seen, margin = (
            read(ds, name, region) if name in ds else np.broadcast_to(np.nan, status.shape)
            for name in ("pole_error", "pole_error_eig", "stability_margin" if fixed.any() else "")
        )
        for cell in np.ndindex(status.shape[:2]):
            key = case, _ = cases.start + cell[0], methods.start + cell[1]
            error = np.where(has_gain(status[cell]), true[cell], np.nan)
            eigvals[case].update(_disagreement(error, seen[cell], ds.attrs.get("tolerance", np.nan)))
            growth = np.fmax(-margin[cell], 0.0) if fixed[case] else np.zeros(len(error))
            found = _worst(status[cell], error, growth, case, plants.start)
            if found and (key not in by_cell or found[:4] > by_cell[key][:4]):
                by_cell[key] = found
    worst: list[list[Worst]] = [[] for _ in range(ds.sizes["algorithm"])]
    for (_, method), found in sorted(by_cell.items(), key=lambda item: item[1][:4], reverse=True):
        if len(worst[method]) < WORST_PER_METHOD:
            worst[method].append(found)
    return Scan(worst, eigvals)


def _worst(status: Array, error: Array, growth: Array, case: int, start: int) -> Worst | None:
    error = np.fmax(error, -1.0)
    failed = status == Status.FAILED.value
    missed = failed | (status == Status.INACCURATE.value) | (status == Status.UNSTABLE.value)
    for among in (failed, missed, error >= 0):
        if among.any():
            at = int(np.argmax(np.where(among, growth if growth.any() else error, -np.inf)))
            plant = start + at
            return Worst(
                bool(failed[at]),
                bool(missed[at]),
                float(growth[at]),
                float(error[at]),
                case,
                plant,
                Status(status[at]),
            )
    return None


def _disagreement(true: Array, seen: Array, tolerance: float) -> dict[str, int]:
    measured = ~np.isnan(true) & ~np.isnan(seen)
    within = measured & (true <= tolerance)
    kinds = {
        "measured": measured,
        "overstated": (seen / OVERSTATED > true) & (seen > NEGLIGIBLE),
        "within": within,
        "rejected": within & (seen > tolerance),
        "accepted": (true > tolerance) & (seen <= tolerance),
    }
    return {kind: int(np.count_nonzero(designs)) for kind, designs in kinds.items()}
