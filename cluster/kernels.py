"""Fill numba's cache with the kernels of every registered method, family, pattern and metric."""

from collections.abc import Iterator
from itertools import product
from typing import Any, Literal, get_args, get_origin

from study.base.errors import StudyError
from study.config import Study, load
from study.config.schema import CaseKeys
from study.design.block import warm_up
from study.design.case import Contender
from study.design.contender import lack
from study.methods import METHODS
from study.metrics import METRICS
from study.plants import FAMILIES, PATTERNS

# A kernel serves every size, but one input and several take different paths, as do few and many outputs.
SIZES = ({"n": 4, "m": 1}, {"n": 6, "m": 2}, {"n": 6, "m": 3})
# What the family and the pattern that have no defaults need.
PLANT = {"family": "file", "A": [[0, 1], [2, 3]], "B": [[0], [1]], "uncertainty": 0.05}
PATTERN_OPTIONS = {"explicit": {"values": [-0.1, -0.2, -0.3, -0.4, -0.5, -0.5]}}


def choices(annotation: Any) -> list[Any]:
    """The values that a type lists by name."""
    if annotation is bool:
        return [False, True]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [value for part in get_args(annotation) for value in choices(part)]


def methods() -> Iterator[dict[str, Any]]:
    for name in METHODS:
        if lack(Contender(name, name)):
            continue
        yield {"name": name}
        for key, field in METHODS[name].options.model_fields.items():
            yield from ({"name": name, key: v} for v in choices(field.annotation) if v != field.default)


def cases() -> Iterator[dict[str, Any]]:
    timebases, problems = (choices(CaseKeys.model_fields[key].annotation) for key in ("timebase", "problem"))
    yield PLANT
    for timebase in timebases:
        for family in FAMILIES:
            yield {"family": family, "timebase": timebase, **SIZES[1]}
        for pattern in PATTERNS:
            poles = {"pattern": pattern, **PATTERN_OPTIONS.get(pattern, {})}
            yield {"poles": poles, "timebase": timebase, **SIZES[1]}
        for problem, size in product(problems, SIZES):
            yield {"problem": problem, "timebase": timebase, **size}


def studies() -> Iterator[Study]:
    for case, method in product(cases(), list(methods())):
        try:
            yield load({"metrics": list(METRICS), "methods": [method], "cases": [case]})
        except StudyError:
            continue  # No user can ask for this combination either.


if __name__ == "__main__":
    for study in studies():
        warm_up(study.cases, study.contenders, study.protocol)
