"""What a dataset's cases and methods are: which cases form a series, and which methods use outputs."""

import json
import re
from typing import Any, NamedTuple

import xarray as xr

_DESCRIBING = ("family", "m", "p", "pattern", "timebase", "problem")


class Series(NamedTuple):
    """Cases that differ only in n, by rising n."""

    title: str
    positions: list[int]
    sizes: list[int]


def labels(ds: xr.Dataset, dimension: str) -> list[str]:
    return [str(label) for label in ds[dimension].values]


def configured(ds: xr.Dataset, key: str) -> dict[str, dict[str, Any]]:
    """The whole study's "cases" or "methods" by label, whatever is selected; none without the attribute."""
    return {entry["label"]: entry for entry in json.loads(ds.attrs.get("config", "{}")).get(key, [])}


def output_feedback(ds: xr.Dataset) -> list[bool]:
    """For each method, whether it sees only the outputs."""
    return [kind == "output" for kind in _along(ds, "feedback", "algorithm")]


def series(ds: xr.Dataset) -> list[Series]:
    """Every case in exactly one series. Coordinates omit the options, so the config decides where it can."""
    names, entries, sizes = labels(ds, "case"), configured(ds, "cases"), _along(ds, "n", "case")
    coordinates = list(zip(*(_along(ds, name, "case") for name in _DESCRIBING), strict=True))
    groups: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        rest = {key: value for key, value in entries.get(name, {}).items() if key not in ("label", "n")}
        key = json.dumps(rest or [coordinates[position], _without_n(name)], sort_keys=True)
        groups.setdefault(key, []).append(position)
    found = []
    for group in groups.values():
        distinct = len({sizes[position] for position in group}) == len(group)
        for members in [sorted(group, key=sizes.__getitem__)] if distinct else [[one] for one in group]:
            found.append(Series(_title([names[i] for i in members]), members, [sizes[i] for i in members]))
    return found


def _along(ds: xr.Dataset, name: str, dimension: str) -> list[Any]:
    """A coordinate's value at each position, also where a selection has made it a scalar."""
    if name not in ds.coords:
        return [None] * ds.sizes[dimension]
    return ds[name].variable.set_dims({dimension: ds.sizes[dimension]}).values.tolist()


def _without_n(label: str) -> str:
    return re.sub(r"-n\d+(?=-|$)", "", label)


def _title(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    stems = {_without_n(name) for name in names}
    return stems.pop() if len(stems) == 1 else f"{names[0]} to {names[-1]}"
