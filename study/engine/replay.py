"""Rebuild one design of a study from its store."""

from collections.abc import Sequence
from numbers import Integral

from study.base.errors import StudyError, unknown
from study.design.block import replay_design
from study.design.result import Design
from study.store import read_study
from study.store.folder import Location


def replay(store: Location, case: str | int, method: str, plant: int) -> Design:
    """Draw one plant again and design for it, by the code that made the stored values.

    Parameters
    ----------
    store
        The folder that a run wrote. Only its config is read, so the design may still be pending.
    case
        A label along `case`, or a position from 0.
    method
        A label along `algorithm`.
    plant
        The plant's number, from 0.
    """
    study = read_study(store)
    found = study.cases[_case_position(case, [c.label for c in study.cases], f"{store}: case")]
    contenders = {contender.label: contender for contender in study.contenders}
    if not isinstance(method, str) or method not in contenders:
        raise StudyError(f"{store}: method: {unknown(method, contenders)}")
    number = _position(plant, study.plants, f"{store}: plant")
    return replay_design(found, contenders[method], study.protocol, number)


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
