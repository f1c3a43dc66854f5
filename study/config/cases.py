"""The `cases` of a config. Every entry is checked and counted first, and only then expanded into cases."""

import json
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from study.base.code import Functions
from study.base.errors import StudyError, located
from study.base.naming import Named, named
from study.base.options import Options
from study.base.origin import explicit_case_key
from study.config.expansion import Sweep, expand
from study.config.limits import MAX_CASES, MAX_RESOLVED_MEGABYTES
from study.config.parameters import plan_parameters
from study.config.plant_files import PLANT_KEYS, Stacks, find_plants, names_many
from study.config.resolved import case_entry
from study.config.schema import (
    COUNT_KEYS,
    CaseKeys,
    Labelled,
    StudyKeys,
    case_key_names,
    case_keys,
    reject_unknown,
    split,
)
from study.config.sweeps import OptionGrid, choices, grid
from study.config.targets import is_swept, pattern_grids
from study.experiment.case import Case
from study.plants import FAMILIES
from study.plants.interface import Family
from study.problems import PROBLEMS
from study.readers.options import parse_options
from study.readers.plant_file import read_names

_SIZES_NAMED = 3  # How many of the sizes that are left out a warning lists.


@dataclass(frozen=True)
class _ListedFamily:
    """One of the families of an entry."""

    meaning: Named
    definition: Family

    @property
    def is_file(self) -> bool:
        return self.meaning.name == "file"

    @property
    def takes_parameters(self) -> bool:
        """Whether the key `parameters` applies, as it does to a script and to a function of parameters."""
        return self.is_file or self.definition.model is not None


def resolve_cases(
    entries: Any, folder: Path, functions: Functions, built_in: Collection[str] = ()
) -> tuple[Case, ...]:
    """Return every case that the entries stand for. Paths in them are relative to `folder`.

    A family's name means one of the user's `functions` if it can, unless it is listed in `built_in`.
    """
    sweeps = _plan_entries(entries, folder, functions, built_in)
    cases: dict[str, Case] = {}
    entry_of: dict[str, str] = {}
    characters = 0
    left_out: list[str] = []
    stacks: Stacks = {}
    for where, sweep in sweeps:
        for case in _located(f"{where}.", expand(sweep, left_out, stacks)):
            characters += len(json.dumps(case_entry(case)))
            if characters > MAX_RESOLVED_MEGABYTES * 2**20:
                raise StudyError(
                    f"{where}: with a copy of its plant and poles in each case, the study exceeds the limit "
                    f"of {MAX_RESOLVED_MEGABYTES} MB; shorten the lists or split the study"
                )
            if case.label in cases:
                raise StudyError(f"{where}: {_clash(case, cases[case.label], entry_of[case.label])}")
            cases[case.label] = case
            entry_of[case.label] = where
    if left_out:
        _warn_of_sizes(left_out)
    return tuple(cases.values())


def _located(prefix: str, cases: Iterator[Case]) -> Iterator[Case]:
    """Put `prefix` before the errors of making the cases, but not before those of the caller's loop."""
    with located(prefix):
        yield from cases


def _clash(case: Case, earlier: Case, where: str) -> str:
    """Word the complaint about a case that has the label of an `earlier` one, from the entry `where`."""
    if case == earlier:
        return f'case "{case.label}" is already in {where}; remove one of the two'
    fix = 'a different "name" in each plant file, or ' if case.family == "file" else ""
    return f'another case in {where} is labelled "{case.label}"; use {fix}a different label for each entry'


def _warn_of_sizes(left_out: list[str]) -> None:
    sizes = list(dict.fromkeys(left_out))
    listed = ", ".join(sizes[:_SIZES_NAMED])
    if len(sizes) > _SIZES_NAMED:
        listed += f" and {len(sizes) - _SIZES_NAMED:,} more"
    warnings.warn(f"cases with more inputs than states are left out: {listed}", stacklevel=1)


def _plan_entries(
    entries: Any, folder: Path, functions: Functions, built_in: Collection[str]
) -> list[tuple[str, Sweep]]:
    """Return the sweeps of all entries, each with the place of its entry, such as "cases[0]"."""
    tables = [entries] if isinstance(entries, dict) else entries
    if not isinstance(tables, list) or not tables:
        raise StudyError('cases: needs at least one [[cases]] table, with family = "gaussian", n and m')
    sweeps = []
    total = 0
    for index, table in enumerate(tables):
        where = f"cases[{index}]"
        if not isinstance(table, dict):
            raise StudyError(f"{where}: must be a table with keys such as family and n, not {table!r:.60}")
        entry = {key: value for key, value in table.items() if value is not None}
        with located(f"{where}."):
            planned = _plan(entry, folder, functions, built_in)
        for sweep in planned:
            sweeps.append((where, sweep))
            total += sweep.size
        if total > MAX_CASES:
            raise StudyError(
                f"{where}: brings the study to {total:,} cases and the limit is {MAX_CASES:,}; "
                "shorten the lists or split the study"
            )
    return sweeps


def _plan(
    entry: dict[str, Any], folder: Path, functions: Functions, built_in: Collection[str]
) -> list[Sweep]:
    """Check the keys of one entry, and return a sweep for each family that it names."""
    families = _families(entry, functions, built_in)
    has_files = any(family.is_file for family in families)
    family_options = [key for family in families for key in family.definition.options.model_fields]
    _check_keys(entry, family_options, has_files)

    keys = _grid_of_keys(case_keys(entry, family_options))
    patterns = pattern_grids(entry["poles"]) if "poles" in entry else None
    grids = [_grid_of_family(entry, family) for family in families]
    no_parameters = plan_parameters({})
    parameters = no_parameters
    if any(family.takes_parameters for family in families):
        parameters = plan_parameters(entry.get("parameters", {}))
    swept = _has_lists(entry, [keys, *grids]) or bool(parameters.swept)
    label = parse_options(Labelled, {"label": entry.get("label")}).label
    with located("names: "):
        variables = read_names(entry.get("names", {}) if has_files else {})

    sweeps = []
    for family, options in zip(families, grids, strict=True):
        sweep = Sweep(
            family=family.meaning.name,
            origin=family.meaning.origin,
            code=family.meaning.code,
            plants=find_plants(entry, folder) if family.is_file else [None],
            keys=keys,
            options=options,
            parameters=parameters if family.takes_parameters else no_parameters,
            patterns=patterns,
            label=label,
            swept=swept,
            names=variables,
            folder=folder,
        )
        sweeps.append(sweep)
    return sweeps


def _families(entry: dict[str, Any], functions: Functions, built_in: Collection[str]) -> list[_ListedFamily]:
    """Return the families that an entry names, or else the one that its other keys imply."""
    default = "file" if "path" in entry or "A" in entry else "gaussian"
    listed = choices(entry.get("family", default), "family")
    with located("family: "):
        meanings = [named(each, FAMILIES, functions, built_in) for each in listed]
        return [_ListedFamily(meaning, FAMILIES.get(*meaning)) for meaning in meanings]


def _check_keys(entry: dict[str, Any], family_options: list[str], has_files: bool) -> None:
    """Raise a StudyError if the entry has a key that belongs neither to a case nor to its families."""
    own_keys = case_key_names()
    known = ["family", *own_keys, "poles", "label", *family_options]
    for key in entry:
        if key in StudyKeys.model_fields and key not in known:
            fix = "name a case with label" if key == "name" else "put it above the first [[cases]]"
            raise StudyError(f"{key}: is a key of the whole study; {fix}")
    if has_files:
        known += ["path", "names", "parameters"]
    if "parameters" in entry and "parameters" not in known:
        raise StudyError(
            "parameters: goes only with the path of a .m script, or with a function that has a default for "
            "every argument, such as def rod(length=1.0, g=9.81)"
        )
    # These spellings are accepted, but the advice on an unknown key does not offer them.
    explicit = {explicit_case_key(key) for key in own_keys}
    reject_unknown([key for key in entry if key not in explicit], known)


def _grid_of_keys(keys: dict[str, Any]) -> OptionGrid:
    """Return the sweep of a case's own keys, which include the options of the problems."""
    for key in COUNT_KEYS:
        if isinstance(keys.get(key), list):
            raise StudyError(f"{key}: cannot be swept; give one number, or write a [[cases]] table for each")
    models: list[type[Options]] = [CaseKeys, *(PROBLEMS[kind] for kind in PROBLEMS)]
    axes: dict[str, list[Any]] = {}
    swept = False
    for model in models:
        part = grid(keys, model)
        axes |= part.axes
        swept |= part.swept
    return OptionGrid({key: axes[key] for key in case_key_names() if key in axes}, swept)


def _grid_of_family(entry: dict[str, Any], family: _ListedFamily) -> OptionGrid:
    """Return the sweep of a family's options. The matrices of a `file` case are read as its plant instead."""
    model = family.definition.options
    if family.is_file:
        _, others = split(entry, PLANT_KEYS)
        return grid(others, model)
    return grid(entry, model)


def _has_lists(entry: dict[str, Any], grids: list[OptionGrid]) -> bool:
    """Return whether the entry is written so that it may hold several cases."""
    return (
        any(each.swept for each in grids)
        or isinstance(entry.get("family"), list)
        or is_swept(entry.get("poles"))
        or names_many(entry.get("path"))
    )
