"""The `methods` list of a config."""

from typing import Any

from study.base.errors import StudyError, located
from study.base.options import parse_options
from study.base.signature import name_of
from study.config.limits import MAX_METHODS
from study.config.plant_files import refuse_feedthrough
from study.config.schema import MethodKeys, refuse_unknown, split
from study.design.case import Case, Contender
from study.design.contender import pack, stored_name, usable
from study.design.problems import PROBLEMS
from study.methods import METHODS
from study.methods.function import from_function


def resolve_contenders(entries: Any, cases: tuple[Case, ...], stored: bool = False) -> tuple[Contender, ...]:
    """If the entries are `stored` ones, nothing that they name need be installed."""
    if isinstance(entries, str | dict) or callable(entries):
        entries = [entries]
    if not isinstance(entries, list) or not entries:
        raise StudyError('methods: needs a list of at least one, such as methods = ["refined", "dyadic"]')
    if len(entries) > MAX_METHODS:
        raise StudyError(f"methods: lists {len(entries):,} and the limit is {MAX_METHODS}; split the study")
    contenders: dict[str, Contender] = {}
    for index, entry in enumerate(entries):
        where = f"methods[{index}]"
        contender = _contender(entry, where, cases, stored)
        if contender.label in contenders:
            example = (
                f'{{"name": function, "label": "{contender.label}_2"}}'
                if contender.code
                else f'{{ name = "{contender.name}", label = "{contender.label}_2" }}'
            )
            raise StudyError(
                f'{where}: "{contender.label}" is listed twice; give one its own label, as in {example}'
            )
        contenders[contender.label] = contender
    return tuple(contenders.values())


def _contender(entry: Any, where: str, cases: tuple[Case, ...], stored: bool) -> Contender:
    if not isinstance(entry, str | dict) and not callable(entry):
        raise StudyError(f'{where}: must be a name, or a table such as {{ name = "dyadic" }}')
    own, values = split(entry if isinstance(entry, dict) else {"name": entry}, MethodKeys.model_fields)
    function = own["name"] if callable(own.get("name")) else None
    if function is not None:
        own = {"label": name_of(function), **own, "name": stored_name(function)}
    keys, code = parse_options(MethodKeys, own, where), None
    if stored and keys.name not in METHODS.own:
        return Contender(keys.label or keys.name, keys.name, values, plants=keys.plants)
    with located(f"{where}.name: " if isinstance(entry, dict) else f"{where}: "):
        if function is not None:
            method, code = from_function(function), pack(function)
        else:
            method = METHODS[keys.name] if stored else usable(keys.name)
    if method.options.model_config["extra"] != "allow":
        with located(f"{where}."):
            refuse_unknown(values, [*method.options.model_fields, *MethodKeys.model_fields])
    options = parse_options(method.options, values, where)
    for case in cases:
        if method.feedback == "output" and case.problem == "feedback":
            with located(f'{where} on case "{case.label}": '):
                refuse_feedthrough(case, "output feedback")
    sizes = {
        size: case
        for case in reversed(cases)
        for size in PROBLEMS[case.problem].sizes(case.n, case.m, case.p)
    }
    for size, case in sizes.items():
        with located(f'{where} on case "{case.label}": '):
            method.check(options, *size)
    return Contender(keys.label or keys.name, keys.name, options.model_dump(mode="json"), code, keys.plants)
