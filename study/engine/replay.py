"""Rebuild one design of a study from its store."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

from study.base.errors import StudyError, located, unknown
from study.base.signature import Function, name_of
from study.design.block import replay_design
from study.design.case import Contender
from study.design.contender import is_function, method_of, stored_name
from study.design.result import Design
from study.methods.function import from_function
from study.methods.interface import Method
from study.metrics import METRICS
from study.plants import FAMILIES
from study.store import read_study
from study.store.folder import Location


def replay(
    store: Location, case: str | int, method: str | Function | Mapping[str, Any], plant: int
) -> Design:
    """Draw one plant again and design for it, by the code that made the stored values.

    Parameters
    ----------
    store
        The folder that a run wrote. Only its config is read, so the design may still be pending.
    case
        A label along `case`, or a position from 0.
    method
        A label along `algorithm`. A store holds no code, so for a function give the function itself, or
        ``{"name": function, "label": label}``; it gets the stored options.
    plant
        The plant's number, from 0.
    """
    study = read_study(store)
    found = study.cases[_case_position(case, [c.label for c in study.cases], f"{store}: case")]
    with located(f"{store}: method: "):
        contender, chosen = _contender(method, {each.label: each for each in study.contenders})
    if why := FAMILIES.lack(found.family):
        raise StudyError(f"{store}: case: {why}")
    metrics = tuple(name for name in study.protocol.metrics if not METRICS.lack(name))
    number = _position(plant, study.plants, f"{store}: plant")
    return replay_design(found, contender, replace(study.protocol, metrics=metrics), number, chosen)


def _contender(method: Any, contenders: dict[str, Contender]) -> tuple[Contender, Method]:
    entry = method if isinstance(method, Mapping) else {"name": method}
    function, label = entry.get("name"), entry.get("label")
    if not callable(function):
        label = label or function
    elif label is None:
        label = _label_of(function, contenders)
    if not isinstance(label, str) or label not in contenders:
        raise StudyError(unknown(label, contenders))
    contender = contenders[label]
    if callable(function) and not is_function(contender.name):
        raise StudyError(f'"{label}" was not a function; give its label alone')
    if callable(function):
        return contender, from_function(function)
    if is_function(contender.name):
        raise StudyError(
            f'"{label}" was a Python function, and a store holds no code; '
            "from Python, pass the function itself: study.replay(store, case, function, plant)"
        )
    return contender, method_of(contender)


def _label_of(function: Function, contenders: dict[str, Contender]) -> str:
    labels = [label for label, each in contenders.items() if each.name == stored_name(function)]
    if len(labels) == 1:
        return labels[0]
    functions = labels or [label for label, each in contenders.items() if is_function(each.name)]
    if not functions:
        raise StudyError(f"no method here was a function; choose from {', '.join(contenders)}")
    raise StudyError(
        f"{len(labels) or 'no'} functions here are called {name_of(function)}; "
        f'give {{"name": function, "label": label}}, with a label from {", ".join(functions)}'
    )


def _case_position(case: str | int, labels: Sequence[str], where: str) -> int:
    if not isinstance(case, str):
        return _position(case, len(labels), where)
    if case in labels:
        return labels.index(case)
    if case.removeprefix("-").isdecimal():
        return _position(int(case), len(labels), where)
    raise StudyError(f"{where}: {unknown(case, labels)}")


def _position(value: object, count: int, where: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < count:
        raise StudyError(f"{where}: must be a whole number from 0 to {count - 1}, not {value!r}")
    return int(value)
