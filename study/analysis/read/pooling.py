"""Pooling: treating the plants of several cases as one sample."""

import json
from collections.abc import Hashable
from dataclasses import asdict

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import along, dimension_of, has_value
from study.analysis.read.counts import (
    EQUAL_WEIGHTS,
    POOLED_PLANTS,
    equally_weighted,
    has_all_plants,
    plants_by_case,
)
from study.analysis.read.studies import has_fixed_controller, note_attributes, which_study
from study.analysis.read.times import pooled_times
from study.analysis.read.units import UNITS, Units, find_units
from study.base.errors import StudyError
from study.base.names import CASE_PLANTS, DIMS
from study.base.plants import Array
from study.base.status import Status

Groups = dict[str, list[int]]
"""The label of each pooled case, with the positions of the cases that it holds."""


def pooled(ds: xr.Dataset, by: str | None = None) -> xr.Dataset:
    """Return results with one case that holds all the plants, or one for each value of the coordinate `by`.

    The values are not read, so the results stay lazy.
    """
    fixed = has_fixed_controller(ds)
    if fixed.any() and not fixed.all():
        raise StudyError(
            "pool: only some of the cases have a fixed controller, so ok means two things; choose one kind"
        )
    groups = _groups(ds, by)
    all_plants = ds.sizes["plant"]
    if any(len(cases) > 1 for cases in groups.values()):
        ds = equally_weighted(ds)
    plants = max(len(cases) for cases in groups.values()) * ds.sizes["plant"]
    variables = {
        str(name): _joined(variable.variable, groups, plants, str(name))
        for name, variable in ds.items()
        if set(variable.dims) == set(DIMS)
    }

    config = json.loads(ds.attrs.get("config", "{}")) | {"cases": []}
    if "design_seconds" in ds:
        config.pop("plants", None)
        # The time is a sum over all the plants, so it is useless after a selection of some of them.
        if has_all_plants(ds):
            seconds = _by_case_and_method(ds, "design_seconds")
            totals = [seconds[cases].sum(axis=0) for cases in groups.values()]
            variables["design_seconds"] = xr.Variable(("case", "algorithm"), totals)
            config["plants"] = plants

    variables |= pooled_times(ds, groups.values())

    coords = _coordinates(ds, groups)
    attrs = {"config": json.dumps(config)} | _pooling_attributes(ds, by, groups, all_plants)
    kept = {key: value for key, value in ds.attrs.items() if key != CASE_PLANTS}
    return xr.Dataset(variables, coords, kept | attrs | note_attributes(ds))


def _coordinates(ds: xr.Dataset, groups: Groups) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of the pooled results. Those of the methods stay as they are."""
    coords = {name: coord.variable for name, coord in ds.coords.items() if coord.dims == ("algorithm",)}
    if "feedback" in ds.coords:
        coords["feedback"] = xr.Variable("algorithm", along(ds, "feedback", "algorithm"))
    coords["case"] = xr.Variable("case", np.array(list(groups), object))
    if has_fixed_controller(ds).any():
        coords["nominal"] = xr.Variable("case", [1] * len(groups), ds["nominal"].attrs)
    return coords


def _pooling_attributes(ds: xr.Dataset, by: str | None, groups: Groups, all_plants: int) -> dict[str, str]:
    """Return the attributes that describe the pooling. The cases had `all_plants` before any were cut."""
    units = find_units(ds, list(groups.values()))
    attrs = {"which_study": f"{which_study(ds)} {_note(ds, by, units)}"}
    if ds.sizes["plant"] < all_plants:
        attrs["which_study"] += " " + EQUAL_WEIGHTS.format(plants=ds.sizes["plant"])
    with_copies = {label: asdict(each) for label, each in zip(groups, units, strict=True) if each.has_copies}
    if with_copies:
        attrs[UNITS] = json.dumps(with_copies)
    if CASE_PLANTS in ds.attrs:
        counts = plants_by_case(ds)
        attrs[POOLED_PLANTS] = json.dumps(
            {label: int(counts[cases].sum()) for label, cases in groups.items()}
        )
    return attrs


def _groups(ds: xr.Dataset, by: str | None) -> Groups:
    """Return one group of all the cases, or a group for each value of `by` in rising order."""
    count = ds.sizes["case"]
    if count == 0:
        raise StudyError("pool: the selection holds no case")
    if by is None:
        label = f"{count:,} cases pooled" if count > 1 else str(ds["case"].values[0])
        return {label: list(range(count))}

    if by not in ds.coords or dimension_of(ds, by) != "case" or "plant" in ds[by].dims:
        raise StudyError(f'pool: "{by}" is no coordinate of the cases')
    values = along(ds, by, "case")
    distinct = sorted({value for value in values if has_value(value)})
    if not distinct:
        raise StudyError(f'pool: none of the cases has a value of "{by}"')
    groups = {}
    for value in distinct:
        label = f"{value:g}" if isinstance(value, float) else str(value)
        groups[label] = [case for case in range(count) if values[case] == value]
    return groups


def _joined(variable: xr.Variable, groups: Groups, plants: int, name: str) -> xr.Variable:
    """Return a variable (groups, methods, plants) in which the cases of each group lie end to end.

    A smaller group is padded with designs that do not count.
    """
    padding: float
    if name == "status":
        padding = Status.NOT_APPLICABLE.value
    elif variable.dtype.kind == "f":
        padding = np.nan
    else:
        padding = 0

    rows = []
    for cases in groups.values():
        chosen = variable if len(cases) == variable.sizes["case"] else variable.isel(case=cases)
        data = chosen.transpose("algorithm", "case", "plant").data.reshape(variable.sizes["algorithm"], -1)
        missing = plants - data.shape[1]
        if missing:
            data = np.pad(data, [(0, 0), (0, missing)], constant_values=padding)
        rows.append(data)
    return xr.Variable(DIMS, np.stack(rows), variable.attrs, variable.encoding)


def _by_case_and_method(ds: xr.Dataset, name: str) -> Array:
    """Return a variable as an array (cases, methods), even if a selection has dropped a dimension."""
    sizes = {"case": ds.sizes["case"], "algorithm": ds.sizes["algorithm"]}
    return ds[name].variable.set_dims(sizes).values


def _note(ds: xr.Dataset, by: str | None, units: list[Units]) -> str:
    """Return a note on the pooling, with the number of independent plants if some are repeated."""
    how = f"by {by}" if by else "as one sample"
    note = f"The {ds.sizes['case']:,} cases are pooled {how}."
    if not any(each.has_copies for each in units):
        return note
    fewest = min(each.count for each in units)
    most = max(each.count for each in units)
    number = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    subject = "Each sample holds" if len(units) > 1 else "They hold"
    noun = "plant" if most == 1 else "plants"
    return (
        f"{note} {subject} {number} independent {noun}. In tests and intervals, all the copies of a plant "
        "count as one."
    )
