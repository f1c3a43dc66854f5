"""Finding the plant among all that a file holds: by the usual names, or by those that the user gives."""

import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from study.base.errors import StudyError, located, unknown
from study.base.literals import parse_matrix
from study.plants.files.fields import field_of, is_delay, sample_time

Names = Mapping[str, str]
"""From a field, or from ABCD, nx or sys, to a variable of the file or to NONE."""
NONE = "none"
_KEYS = ("A", "B", "C", "D", "E", "dt", "poles", "delay", "ABCD", "nx", "sys")
_HOW = '--names {0}, or names = "{0}" in a case'
_MOST_LISTED = 24
_SAMPLED = re.compile(r"a_?(d|z|k|dt|disc\w*)|phi", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """Loading waits until it is chosen, so that no other variable can stand in the plant's way."""

    shape: tuple[int, ...] | str
    """Or a word for what it is, if it is no array."""
    load: Callable[[], Any]

    @classmethod
    def of(cls, value: Any) -> "Variable":
        shape: tuple[int, ...] | str = "text" if isinstance(value, str) else "table"
        with suppress(ValueError):
            shape = shape if isinstance(value, str | dict) else np.shape(value)
        return cls(shape, lambda: value)

    @classmethod
    def unusable(
        cls, kind: str, fault: str = "is a cell array, struct or object; save it as a numeric matrix"
    ) -> "Variable":
        def refuse() -> None:
            raise StudyError(fault)

        return cls(kind, refuse)


Variables = dict[str, Variable]
"""By name. A member of a struct or of an ss object is `struct.member`."""


def read_names(names: Any) -> dict[str, str]:
    """From a table, or from text such as A=AA,B=BB."""
    if isinstance(names, str):
        pairs = [
            part.partition("=")[::2] for part in re.split(r"[,\s]+", re.sub(r"\s*=\s*", "=", names)) if part
        ]
    else:
        pairs = list(names.items()) if isinstance(names, Mapping) else [("", "")]
    found: dict[str, str] = {}
    for key, variable in pairs:
        if not (key and variable and isinstance(variable, str)):
            raise StudyError(
                f"must pair each field with a variable, as in A=A_num,B=B_num, not {names!r:.60}"
            )
        if (field := field_of(key) or key) not in _KEYS:
            raise StudyError(unknown(key, _KEYS))
        if found.setdefault(field, variable) != variable:
            raise StudyError(f"{field} is given twice")
    return found


def choose_files(files: Variables, names: Names) -> dict[str, str]:
    """The file for each field, in a folder that has a file for each matrix."""
    if names.keys() & {"ABCD", "nx", "sys"} or "A" not in {*names, *map(field_of, files)}:
        raise StudyError(
            f"has no A.csv or A.mtx; {_listing(files)}. Name the matrices with {_HOW.format('A=NAME,B=NAME')}"
        )
    if not {"B", "C"} & {*names, *map(field_of, files)} and _relative(names.get("A", "A"), "B") not in files:
        raise StudyError("has no B.csv; a plant's folder needs A.csv and B.csv, or A.mtx and B.mtx")
    chosen = _chosen(files, names)
    return {field_of(key) or key: name for key, name in chosen.items() if field_of(key) != "name"}


def looks_sampled(name: str) -> bool:
    return bool(_SAMPLED.fullmatch(name.rpartition(".")[2]))


def _chosen(variables: Variables, names: Names) -> dict[str, str]:
    """The variable for each of the plant's keys."""
    for key, name in names.items():
        if name != NONE and name not in (_scopes(variables) if key == "sys" else variables):
            kind = "struct or ss object" if key == "sys" else "variable"
            raise StudyError(f'names: there is no {kind} "{name}"; {_listing(variables)}')
    scope = _scope(variables, names)
    chosen = {key: name for key, name in _scopes(variables).get(scope, {}).items() if _is_usual(key)}
    # A workspace may hold both A and an unrelated a, or a struct d.
    unrelated = {key.lower() for key in chosen if key.isupper()} | ({"e"} if "A" in chosen else set())
    chosen = {
        k: name
        for k, name in chosen.items()
        if k not in unrelated and not (variables[name].shape == "struct" and k.islower())
    }
    if scope:  # Poles, a name or a sample time may stand beside the struct.
        beside = {"poles", "dt", "name"} - set(map(field_of, chosen))
        chosen |= {name: name for name in variables if field_of(name) in beside}
    names = _with_relatives(variables, names, chosen)
    chosen = {
        key: name
        for key, name in chosen.items()
        if ("delay" if is_delay(key) else field_of(key) or key) not in names
    }
    chosen |= {key: name for key, name in names.items() if name != NONE and key != "sys"}
    if any(field_of(key) == "A" for key in chosen) and "ABCD" not in names:
        chosen = {key: name for key, name in chosen.items() if key not in ("ABCD", "nx")}
    elif "ABCD" in chosen:
        chosen = {key: name for key, name in chosen.items() if field_of(key) not in tuple("ABCD")}
    return chosen


def choose(variables: Variables, names: Names, workspace: bool, timed: bool) -> dict[str, Any]:
    """The plant's values for `build_plant`.

    A `workspace` may hold much that is no part of the plant. If `timed`, the caller knows the sample time.
    """
    chosen = _chosen(variables, names)
    A = next((chosen[key] for key in ("A", "a") if key in chosen), None)
    if workspace and A and "E" not in names and "." not in A:  # Such as Young's modulus, or the eigenvalues.
        chosen = {
            k: name
            for k, name in chosen.items()
            if field_of(k) != "E" or variables[name].shape == variables[A].shape
        }
    values = {}
    for key, name in chosen.items():
        # A name in MATLAB's double quotes is an object, and the file's name can stand in for it.
        with suppress(StudyError) if field_of(key) == "name" else nullcontext(), located(f"{name}: "):
            values[key] = variables[name].load()
    if A and not timed and "dt" not in names:
        _settle_timebase(variables, chosen, values, A, named=bool(names.keys() & {"A", "sys"}))
    return _unpacked(values) if "ABCD" in values else values


def _is_usual(key: str) -> bool:
    return bool(field_of(key)) or is_delay(key) or key in ("ABCD", "nx")


def _scopes(variables: Variables) -> dict[str, dict[str, str]]:
    """For the file itself, as "", and for each struct: the full name of each member."""
    scopes: dict[str, dict[str, str]] = {}
    for name in variables:
        scope, _, member = name.rpartition(".")
        scopes.setdefault(scope, {})[member] = name
    return scopes


def _scope(variables: Variables, names: Names) -> str:
    if name := names.get("sys") or names.get("A") or names.get("ABCD"):
        return name if "sys" in names else name.rpartition(".")[0]
    held = {scope: {field_of(key) or key for key in members} for scope, members in _scopes(variables).items()}
    held[""] = held.get("", set()) | set(names)
    for needed in ({"A", "B"}, {"A", "C"}, {"ABCD", "nx"}):
        plants = [scope for scope, fields in held.items() if needed <= fields]
        if "" in plants or len(plants) == 1:
            return "" if "" in plants else plants[0]
        if plants:
            raise StudyError(
                f"holds several plants ({', '.join(plants)}); "
                f"choose one with {_HOW.format(f'sys={plants[0]}')}"
            )
    if "A" in held[""]:
        raise StudyError(f"B: is required; {_listing(variables)}. Name it with {_HOW.format('B=NAME')}")
    for name, variable in variables.items():
        if variable.shape == "ss object":
            with located(f"{name}: "):
                variable.load()
    pairs = [
        (name, other) for name in variables if (other := _relative(name, "B")) != name and other in variables
    ]
    example = "A={},B={}".format(*pairs[0] if pairs else ("NAME", "NAME"))
    raise StudyError(f"A: is required; {_listing(variables)}. Name the matrices with {_HOW.format(example)}")


def _listing(variables: Variables) -> str:
    def size(shape: tuple[int, ...] | str) -> str:
        return shape if isinstance(shape, str) else " x ".join(map(str, shape or (1, 1)))

    shown = [f"{name:.40} ({size(variables[name].shape)})" for name in list(variables)[:_MOST_LISTED]]
    more = f" and {len(variables) - _MOST_LISTED:,} more" if len(variables) > _MOST_LISTED else ""
    return f"the file holds {', '.join(shown) or 'nothing'}{more}"


def _relative(name: str, letter: str) -> str:
    """The name that is to `letter` as this one is to A: from AA to BB, and from A_num to B_num."""
    scope, dot, member = name.rpartition(".")
    for a, new in (("A", letter), ("a", letter.lower())):
        if found := re.search(rf"^{a}+|(?<=_){a}+$" + ("|A+$" if a == "A" else ""), member):
            return f"{scope}{dot}{member[: found.start()]}{new * len(found[0])}{member[found.end() :]}"
    return name


def _with_relatives(variables: Variables, names: Names, usual: dict[str, str]) -> dict[str, str]:
    """With A=A_num, a C_num is its C and an E_num its E."""
    found = dict(names)
    if (A := names.get("A", "A")).rpartition(".")[2] not in ("A", "a"):
        for letter in "BCDE":
            if (name := _relative(A, letter)) != A and name in variables:
                found.setdefault(letter, name)
        if "E" not in found and "E" in usual and variables[usual["E"]].shape == variables[A].shape:
            raise StudyError(f"E: may or may not go with {A}; add E={usual['E']} or E={NONE} to the names")
    return found


def _settle_timebase(
    variables: Variables, chosen: dict[str, str], values: dict[str, Any], A: str, named: bool
) -> None:
    """A sample time in a workspace that holds a plant before and after sampling is not the first one's."""
    keys = [key for key in values if field_of(key) == "dt"]
    dt = sample_time(values[keys[0]]) if keys else None
    if looks_sampled(A):
        if not dt:
            raise StudyError(
                f"{A}: looks sampled, and the file has no Ts; add dt=NAME, or dt={NONE}, to the names"
            )
        return
    if not dt:
        return
    scope, Ts = A.rpartition(".")[0], chosen[keys[0]]
    first = values["A" if "A" in values else "a"]
    own_time = Ts.rpartition(".")[0] == scope != ""
    others = (name for name in variables if name != A and (not own_time or name.rpartition(".")[0] == scope))
    if twin := next((name for name in others if _is_sampled(variables, name, first, dt)), None):
        if not named:
            B, Bd = _relative(A, "B"), _relative(twin, "B")
            Bd = Bd if Bd != twin and Bd in variables else "NAME"
            raise StudyError(
                f"holds both {A}, {B} and the sampled {twin}, {Bd}, to which {Ts} may belong; choose the "
                f"continuous plant with --names A={A},B={B} or the discrete one with "
                + _HOW.format(f"A={twin},B={Bd}")
                + f". If {A} is discrete too, give dt={Ts}"
            )
        for key in keys:
            del values[key]


def _is_sampled(variables: Variables, name: str, A: Any, dt: float) -> bool:
    """Whether a variable is A after sampling, by its name or by its values."""
    scope, _, member = name.rpartition(".")
    with suppress(ValueError, TypeError), np.errstate(all="ignore"):  # Then it is no matrix.
        A = np.atleast_2d(np.array(parse_matrix(A) if isinstance(A, str) else np.real(A), float))
        if variables[name].shape not in (A.shape, "text") or (len(A) == 1 and not _SAMPLED.fullmatch(member)):
            return False
        other = variables[name].load()
        other = np.array(parse_matrix(other) if isinstance(other, str) else np.real(other), float)
        if other.shape != A.shape or np.array_equal(other, A):
            return False
        if _SAMPLED.fullmatch(member) or (
            member in "Aa" and f"{scope}.Ts" in variables and sample_time(variables[f"{scope}.Ts"].load())
        ):
            return True
        step, identity = A * dt, np.eye(len(A))
        for sampled in (
            identity + step,
            expm(step),
            np.linalg.solve(identity - step / 2, identity + step / 2),
        ):
            if np.linalg.norm(other - sampled) < 1e-3 * np.linalg.norm(sampled - identity):
                return True
    return False


def _unpacked(values: dict[str, Any]) -> dict[str, Any]:
    """[A B; C D] as one matrix, with the number of states beside it, as Modelica's tools save a plant."""
    try:
        whole, n = values["ABCD"], float(np.ravel(values["nx"]).item())
        whole = np.array(parse_matrix(whole) if isinstance(whole, str) else whole)
    except (KeyError, TypeError, ValueError):
        raise StudyError("ABCD: must be a matrix, with the number of states beside it as nx") from None
    if whole.ndim != 2 or not (n.is_integer() and 0 < n <= min(whole.shape)):
        raise StudyError(f"nx: is {n:g}, which is not the number of states of an ABCD of shape {whole.shape}")
    k = int(n)
    return values | {"A": whole[:k, :k], "B": whole[:k, k:], "C": whole[k:, :k], "D": whole[k:, k:]}
