"""Loading the variables that make up the plant, from all that a file holds.

`by_name` says which variables those are, and explains the words field and key. A script's calls may state
some fields instead. A variable is loose if it was taken from a workspace only because of its name.
"""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.readers.by_name import (
    by_usual_names,
    check_names_exist,
    may_be_E,
    reject_models,
    role_of,
    variable_of_each_key,
    without_lower_case,
)
from study.readers.fields import STACKED, OwnPoles, PlantFile, build_without_strays, field_of
from study.readers.literals import parse_matrix
from study.readers.timebase import settle_timebase
from study.readers.variables import HOW, NONE, UNREAD, Names, Variable, Variables, relative

_TIMEBASES = f"--dt T, or for continuous time --dt 0, or the name dt={NONE} in a case"
STATE_TIMEBASE = f"State the timebase: {_TIMEBASES}"


@dataclass
class Stated:
    """What a script's calls say of its plant. No loose variable overrides that."""

    A_name: str
    """The variable of the state matrix, from whose name those of the remaining fields follow."""
    variables: Variables = dataclasses.field(default_factory=dict)
    """The value of each field that the calls give."""
    labels: dict[str, str] = dataclasses.field(default_factory=dict)
    """The call that gives each of them."""
    absent: set[str] = dataclasses.field(default_factory=set)
    """The fields that the calls show the plant not to have."""
    needs_time: str = ""
    """The fault to report if the file has no sample time, where the calls say only that there is one."""
    own_poles: tuple[OwnPoles, ...] = ()
    warnings: list[tuple[str, str]] = dataclasses.field(default_factory=list)

    def warn(self, key: str, warning: str) -> None:
        """Add a warning that is given if this field is used."""
        self.warnings.append((key, warning))


@dataclass(frozen=True)
class Chosen:
    """The variables of a file that make up the plant."""

    values: dict[str, Any]
    """The value of each key, for `build_plant`."""
    strays: dict[str, StudyError | None]
    """The keys that may belong to another model in the workspace. Each has its fault, if it has no value."""
    loose_time: str | None
    """The name of the sample time, if only a loose variable makes the plant discrete."""
    sources: Variables
    """The variable behind each of the values."""
    labels: dict[str, str]
    """The name of that variable, or the call that gives it."""
    warnings: list[tuple[str, str]]
    """Pairs of a field and a warning, which holds if the plant has that field and it is used."""
    own_poles: tuple[OwnPoles, ...] = ()

    def plant(self, name: str) -> PlantFile:
        """Check the values and make the plant of them. `name` is used if the plant has none."""
        values = _with_ABCD_unpacked(self.values) if "ABCD" in self.values else self.values
        try:
            plant = build_without_strays(values, name, self.strays)
        except StudyError as error:
            # If another plant was passed over, the variable that does not fit may belong to that one.
            doubts = [f". Note that {warning}" for field, warning in self.warnings if field == "A"]
            raise StudyError(f"{error}{''.join(doubts)}") from None
        return replace(plant, own_poles=self.own_poles)

    def reloaded(self) -> "Chosen":
        """Return the same choice with the values that its variables have now."""
        values = {}
        for key, variable in self.sources.items():
            with located(f"{key}: "):
                values[key] = variable.load()
        return replace(self, values=values)


def choose(variables: Variables, names: Names, workspace: bool, timed: bool) -> Chosen:
    """Find the plant's variables, and load them.

    A `workspace` may hold much besides the plant. If `timed` is set, the caller knows the sample time.
    """
    chosen = variable_of_each_key(variables, names)
    A = chosen.get("A", chosen.get("a"))
    if A:
        reject_models(variables, [A])
        shape = variables[A].shape
        if isinstance(shape, tuple) and len(shape) == 3:
            raise StudyError(f"{A}: is {' x '.join(map(str, shape))}, {STACKED}")
    if workspace:
        chosen = without_lower_case(chosen, [A, chosen.get("B", chosen.get("b"))])

    has_B = "B" in map(field_of, chosen)
    values, strays = _load(variables, chosen, names, A, workspace=workspace, timed=timed, has_B=has_B)

    loose_time = None
    holds_A = A or chosen.get("ABCD")
    if holds_A and not timed and "dt" not in names:
        is_named = "A" in names or "sys" in names
        loose_time = settle_timebase(variables, chosen, values, holds_A, is_named)
    labels = {key: chosen[key] for key in values}
    sources = {key: variables[name] for key, name in labels.items()}
    if not workspace:
        return Chosen(values, strays, None, sources, labels, [])
    return Chosen(values, strays, loose_time, sources, labels, _loose_warnings(labels, names))


def choose_beside(variables: Variables, names: Names, stated: Stated, timed: bool) -> Chosen:
    """Load what a script's calls state, and find the plant's remaining fields by their names."""
    check_names_exist(variables, names)
    chosen = _left_to_names(variables, names, stated)
    has_B = "B" in map(field_of, [*chosen, *stated.variables])
    values, strays = _load(variables, chosen, names, None, workspace=True, timed=timed, has_B=has_B)
    labels = {key: chosen[key] for key in values}
    sources = {key: variables[name] for key, name in labels.items()}
    warnings = stated.warnings + _loose_warnings(labels, names)
    has_own_poles = any(own.poles is not None for own in stated.own_poles)
    if has_own_poles and strays.get("poles"):  # This is no request, but something like poles = eig(A).
        del strays["poles"]

    for key, variable in stated.variables.items():
        if key in ("C", "D"):  # State feedback needs neither, so their faults wait until they are used.
            strays[key] = None
        try:
            values[key] = variable.load()
        except StudyError as error:
            fault = StudyError(f"{key}: {error}{_advice_for_stated(key)}")
            if key not in strays:
                raise fault from None
            strays[key] = fault
            continue
        sources[key] = variable
        labels[key] = stated.labels[key]

    loose_time = None
    if not (timed or "dt" in names or "dt" in stated.variables or "dt" in stated.absent):
        if not stated.needs_time:
            loose_time = settle_timebase(variables, chosen, values, stated.A_name, named=True)
        elif not {"dt", "discrete"} & set(map(field_of, values)):
            raise StudyError(f"{stated.needs_time}. {STATE_TIMEBASE}")
    sources = {key: sources[key] for key in values}
    return Chosen(values, strays, loose_time, sources, labels, warnings, stated.own_poles)


def _left_to_names(variables: Variables, names: Names, stated: Stated) -> dict[str, str]:
    """Return the variable of each key that the user names, or that the calls leave open."""
    usual = by_usual_names(variables, stated.A_name.rpartition(".")[0])
    for letter in "ABCD":
        name = relative(stated.A_name, letter)
        if name in variables and (letter == "A" or name != stated.A_name):
            usual = {key: other for key, other in usual.items() if field_of(key) != letter} | {letter: name}
    closed = {*names, *stated.variables, *stated.absent, "ABCD", "nx"}
    chosen = {key: name for key, name in usual.items() if role_of(key) not in closed}
    if "E" in chosen and not may_be_E(variables, chosen["E"], stated.A_name):
        del chosen["E"]
    B_name = usual.get("B") or usual.get("b") or stated.A_name
    chosen = without_lower_case(chosen, [stated.A_name, B_name])
    return chosen | {key: name for key, name in names.items() if name != NONE}


def _loose_warnings(labels: dict[str, str], names: Names) -> list[tuple[str, str]]:
    """Return a warning for a D or an E that only its name makes a part of the plant."""
    meanings = {"D": "the feedthrough in y = C x + D u", "E": "the descriptor matrix in E dx/dt = A x + B u"}
    warnings = []
    for key, name in labels.items():
        letter = field_of(key)
        if letter in meanings and letter not in names and "." not in name:
            warning = (
                f"the variable {name} is taken as {meanings[letter]}, only because of its name. If it is "
                f"something else, give {HOW.format(f'{letter}={NONE}')}. The name {letter}={name} confirms it"
            )
            warnings.append((letter, warning))
    return warnings


def _advice_for_stated(key: str) -> str:
    if key == "dt":
        return f". {STATE_TIMEBASE}"
    if key == "A":
        return ""
    return f". If a variable holds the plant's {key}, give the name {key}=NAME"


def _load(
    variables: Variables,
    chosen: dict[str, str],
    names: Names,
    A: str | None,
    *,
    workspace: bool,
    timed: bool,
    has_B: bool,
) -> tuple[dict[str, Any], dict[str, StudyError | None]]:
    """Return the values and the strays of a `Chosen`. `A` is the name of the state matrix."""
    stray_fields = {"D", "poles", "C"} if has_B else {"D", "poles"}
    values: dict[str, Any] = {}
    strays: dict[str, StudyError | None] = {}
    # The fields go in their order, so that a fault of A is the first to be reported.
    for key in sorted(chosen, key=lambda key: field_of(key) or key):
        name = chosen[key]
        field = role_of(key)
        is_loose = workspace and field not in names
        if _is_overridden(field, variables[name], names, timed):
            continue
        if field == "E" and is_loose and _is_unrelated_E(variables, name, A):
            continue
        if is_loose and field in stray_fields:
            strays[key] = None
        try:
            values[key] = _load_one(variables[name], name, field, is_loose)
        except StudyError as error:
            if key in strays:
                strays[key] = StudyError(f"{name}: {error}")
            elif field != "name":  # A name in MATLAB's double quotes is an object. The file's name will do.
                advice = _advice_for_loose(field) if is_loose else ""
                raise StudyError(f"{name}: {error}{advice}") from None
    return values, strays


def _is_overridden(field: str, variable: Variable, names: Names, timed: bool) -> bool:
    """Return whether the user has stated the timebase, so that this variable has no say in it."""
    if timed:
        return field in ("dt", "discrete")
    return field == "discrete" and "dt" in names and variable.shape == UNREAD


def _is_unrelated_E(variables: Variables, name: str, A: str | None) -> bool:
    """Return whether a workspace's E has the wrong shape for its A. In a struct, E is always the plant's."""
    return A is not None and "." not in A and not may_be_E(variables, name, A)


def _load_one(variable: Variable, name: str, field: str, is_loose: bool) -> Any:
    doubt = variable.doubt() if is_loose else ""
    if doubt:
        raise StudyError(f"{doubt}. If it is the plant's {field} too, give the name {field}={name}")
    return variable.load()


def _advice_for_loose(field: str) -> str:
    """Return the sentence that says how to do without a loose variable that cannot be read."""
    if field in ("dt", "discrete"):
        return f". Or state the timebase: {_TIMEBASES}"
    if field in ("E", "delay"):
        return f". If it is not part of the plant, give the name {field}={NONE}"
    return ""


def _with_ABCD_unpacked(values: dict[str, Any]) -> dict[str, Any]:
    """Add A, B, C and D from ABCD = [A B; C D] and the number of states nx, as Modelica's tools save them."""
    try:
        whole = values["ABCD"]
        n = float(np.ravel(values["nx"]).item())
        whole = np.array(parse_matrix(whole) if isinstance(whole, str) else whole)
    except (KeyError, TypeError, ValueError):
        raise StudyError("ABCD: must be a matrix, with the number of states beside it as nx") from None
    if whole.ndim != 2 or not (n.is_integer() and 0 < n <= min(whole.shape)):
        raise StudyError(f"nx: is {n:g}, which is not the number of states of an ABCD of shape {whole.shape}")
    k = int(n)
    return values | {"A": whole[:k, :k], "B": whole[:k, k:], "C": whole[k:, :k], "D": whole[k:, k:]}
