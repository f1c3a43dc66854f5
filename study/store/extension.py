"""Fitting a request to the study that a store already holds."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, TypeVar

from study.base.errors import StudyError
from study.config import Study
from study.config.stored import restore
from study.design.case import Case, Contender
from study.metrics import METRICS

Labelled = TypeVar("Labelled", Case, Contender)

_NEW_STORE = "write to another store with --out"


def extend(stored: Study, asked: Study, where: str) -> Study:
    """The study that holds both, with what is stored in its old place. A conflict is refused and named."""
    old, new = stored.protocol, asked.protocol
    for key in ("seed", "tolerance"):
        if difference := _difference(key, getattr(old, key), getattr(new, key)):
            raise StudyError(f"{where}: {difference}; change it back, or {_NEW_STORE}")
    if extra := [name for name in new.metrics if name not in old.metrics]:
        raise StudyError(f"{where}: metrics: the store was made without {', '.join(extra)}; {_NEW_STORE}")
    # New designs get all the metrics of the store, asked for or not.
    if why := next(filter(None, map(METRICS.lack, old.metrics)), None):
        raise StudyError(f"{where}: metrics: {why}, or {_NEW_STORE}")
    if new.keep_gains and not old.keep_gains:
        raise StudyError(f"{where}: keep_gains: the store was made without the gains; {_NEW_STORE}")
    contenders = _union(stored.contenders, asked.contenders, f"{where}: method")
    cases = _union(stored.cases, asked.cases, f"{where}: case")
    # Two valid studies can make an invalid one, whose store could never be read again.
    try:
        both = replace(stored, plants=max(stored.plants, asked.plants), contenders=contenders, cases=cases)
        if both != stored:
            restore(both.to_dict())
    except StudyError as error:
        raise StudyError(f"{where}: together with what is stored, {error}; {_NEW_STORE}") from None
    return both


def _union(stored: Sequence[Labelled], asked: Sequence[Labelled], where: str) -> tuple[Labelled, ...]:
    known = {item.label: item for item in stored}
    for item in asked:
        old = known.setdefault(item.label, item)
        if old != item and (difference := _difference("", asdict(old), asdict(item))):
            raise StudyError(f'{where} "{item.label}": {difference}; give it another label, or {_NEW_STORE}')
        if old == item:
            known[item.label] = item  # It may carry a function, which the stored one lacks.
    return tuple(known.values())


def _difference(key: str, old: Any, new: Any) -> str | None:
    """Word the first difference between two JSON values, down to the entry of a matrix."""
    if isinstance(old, dict) and isinstance(new, dict):
        parts = [(f"{key}.{name}".lstrip("."), old.get(name), new.get(name)) for name in old | new]
    elif isinstance(old, list | tuple) and isinstance(new, list | tuple) and len(old) == len(new):
        parts = [(f"{key}[{i}]", *pair) for i, pair in enumerate(zip(old, new, strict=True))]
    elif old == new:
        return None
    else:
        return f"{key} is {_show(old)} in the store but {_show(new)} in the config"
    return next(filter(None, (_difference(*part) for part in parts)), None)


def _show(value: Any) -> str:
    return "not set" if value is None else f'"{value:.60}"' if isinstance(value, str) else f"{value!r:.60}"
