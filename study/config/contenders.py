"""The `methods` list of a config."""

from typing import Any

from study.base.errors import StudyError, located
from study.base.options import parse_options
from study.config.limits import MAX_METHODS
from study.config.schema import MethodKeys, refuse_unknown, split
from study.design.case import Case, Contender
from study.design.problems import PROBLEMS
from study.methods import METHODS


def resolve_contenders(entries: Any, cases: tuple[Case, ...]) -> tuple[Contender, ...]:
    if isinstance(entries, str | dict):
        entries = [entries]
    if not isinstance(entries, list) or not entries:
        raise StudyError('methods: needs a list of at least one, such as methods = ["refined", "dyadic"]')
    if len(entries) > MAX_METHODS:
        raise StudyError(f"methods: lists {len(entries):,} and the limit is {MAX_METHODS}; split the study")
    contenders: dict[str, Contender] = {}
    for index, entry in enumerate(entries):
        where = f"methods[{index}]"
        contender = _contender(entry, where, cases)
        if contender.label in contenders:
            raise StudyError(
                f'{where}: "{contender.label}" is listed twice; give one its own label, '
                f'as in {{ name = "{contender.name}", label = "{contender.label}_2" }}'
            )
        contenders[contender.label] = contender
    return tuple(contenders.values())


def _contender(entry: Any, where: str, cases: tuple[Case, ...]) -> Contender:
    if not isinstance(entry, str | dict):
        raise StudyError(f'{where}: must be a name, or a table such as {{ name = "dyadic" }}')
    own, values = split({"name": entry} if isinstance(entry, str) else entry, MethodKeys.model_fields)
    keys = parse_options(MethodKeys, own, where)
    with located(f"{where}: " if isinstance(entry, str) else f"{where}.name: "):
        method = METHODS[keys.name]
    with located(f"{where}."):
        refuse_unknown(values, [*method.options.model_fields, *MethodKeys.model_fields])
    options = parse_options(method.options, values, where)
    sizes = {
        size: case
        for case in reversed(cases)
        for size in PROBLEMS[case.problem].sizes(case.n, case.m, case.p)
    }
    for size, case in sizes.items():
        with located(f'{where} on case "{case.label}": '):
            method.check(options, *size)
    return Contender(keys.label or keys.name, keys.name, options.model_dump(mode="json"))
