"""Finding the plant among all that a file holds, by the usual names or by those that the user gives.

Three words are used here. A field is a part of a plant, such as A or dt. A key is the way in which a file or
the user spells a field, such as a or Ts. A scope is a struct that holds variables, or "" for the file itself.
"""

from study.base.errors import StudyError, located
from study.readers.fields import field_of, is_delay
from study.readers.variables import HOW, NONE, UNREAD, Names, Variables, listing, relative

_TRANSFER_FUNCTIONS = ("tf object", "zpk object")


def usual_names(variables: Variables, names: Names) -> dict[str, str]:
    """Return the variable that the names alone suggest for each field."""
    return {field_of(key) or key: name for key, name in variable_of_each_key(variables, names).items()}


def choose_files(files: Variables, names: Names) -> dict[str, str]:
    """Return the file of each field, in a folder that has a file for each matrix."""
    fields = {*names, *map(field_of, files)}
    if names.keys() & {"ABCD", "nx", "sys"} or "A" not in fields:
        raise StudyError(
            f"has no matrix A; {listing(files)}. Name the matrices with {HOW.format('A=NAME,B=NAME')}"
        )
    if not fields & {"B", "C"} and relative(names.get("A", "A"), "B") not in files:
        raise StudyError("has no matrix B; a plant needs files such as A.csv and B.csv, or sheets A and B")
    chosen = variable_of_each_key(files, names)
    return {field_of(key) or key: name for key, name in chosen.items() if field_of(key) != "name"}


def variable_of_each_key(variables: Variables, names: Names) -> dict[str, str]:
    """Return the name of the variable for each of the plant's keys. The user's names come first."""
    check_names_exist(variables, names)
    usual = by_usual_names(variables, _scope_of_plant(variables, names))
    named = _with_relatives(variables, names, usual)
    chosen = {key: name for key, name in usual.items() if role_of(key) not in named}
    chosen |= {key: name for key, name in named.items() if name != NONE and key != "sys"}

    # The matrices stand either apart or packed in ABCD, and never both.
    if "A" in map(field_of, chosen) and "ABCD" not in named:
        return {key: name for key, name in chosen.items() if key not in ("ABCD", "nx")}
    if "ABCD" in chosen:
        return {key: name for key, name in chosen.items() if field_of(key) not in ("A", "B", "C", "D")}
    return chosen


def role_of(key: str) -> str:
    """Return the word for a key in the user's `names`."""
    if is_delay(key):
        return "delay"
    return field_of(key) or key


def check_names_exist(variables: Variables, names: Names) -> None:
    for key, name in names.items():
        candidates = _scopes(variables) if key == "sys" else variables
        if name == NONE or name in candidates:
            continue
        if name in variables:
            reject_models(variables, [name])
        kind = "struct or ss object" if key == "sys" else "variable"
        raise StudyError(f'names: there is no {kind} "{name}"; {listing(variables)}')


def by_usual_names(variables: Variables, scope: str) -> dict[str, str]:
    """Return the variables whose names say that they belong to the plant in this scope."""
    scopes = _scopes(variables)
    members = {key: name for key, name in scopes.get(scope, {}).items() if _is_usual(key)}

    # A workspace may hold both A and an unrelated a, or a struct d.
    unrelated = {key.lower() for key in members if key.isupper()}
    if "A" in members:
        unrelated.add("e")
    usual = {}
    for key, name in members.items():
        if key in unrelated or (key.islower() and variables[name].shape == "struct"):
            continue
        usual[key] = name

    # Poles, a name or a sample time may stand beside the struct.
    outer = scope
    while outer:
        outer = outer.rpartition(".")[0]
        missing = {"poles", "dt", "name"} - set(map(field_of, usual))
        usual |= {key: name for key, name in scopes.get(outer, {}).items() if field_of(key) in missing}
    return usual


def without_lower_case(chosen: dict[str, str], matrices: list[str | None]) -> dict[str, str]:
    """Leave out a loose c, d or e if the names of A and B, the `matrices`, begin in upper case.

    MATLAB tells the cases apart, so these are then something else, such as a damping or a diameter.
    """
    if not all(name and name.rpartition(".")[2][:1].isupper() for name in matrices):
        return chosen
    return {key: name for key, name in chosen.items() if key not in ("c", "d", "e")}


def may_be_E(variables: Variables, name: str, A: str) -> bool:
    """Return whether a variable may be the descriptor matrix, and not Young's modulus or eigenvalues."""
    return variables[name].shape in (variables[A].shape, UNREAD)


def reject_models(variables: Variables, names: list[str]) -> None:
    """Raise an error if one of these variables is a model that gives no matrices, and say why."""
    for name in names:
        if variables[name].described in _TRANSFER_FUNCTIONS:
            raise StudyError(
                f"{name}: is a transfer function, which has no states to feed back; "
                f"choose them with sys = ss({name}), and save that"
            )
        if variables[name].described == "ss object":
            with located(f"{name}: "):
                variables[name].load()


def _is_usual(key: str) -> bool:
    return bool(field_of(key)) or is_delay(key) or key in ("ABCD", "nx")


def _scopes(variables: Variables) -> dict[str, dict[str, str]]:
    """Return, for each scope, the full name of each of its members."""
    scopes: dict[str, dict[str, str]] = {}
    for name in variables:
        scope, _, member = name.rpartition(".")
        scopes.setdefault(scope, {})[member] = name
    return scopes


def _scope_of_plant(variables: Variables, names: Names) -> str:
    """Return the scope that the user named, or else the outermost one that holds a plant."""
    if "sys" in names:
        return names["sys"]
    named_matrix = names.get("A") or names.get("ABCD")
    if named_matrix:
        return named_matrix.rpartition(".")[0]

    held = {scope: {field_of(key) or key for key in members} for scope, members in _scopes(variables).items()}
    held[""] = held.get("", set()) | set(names)
    for needed in ({"A", "B"}, {"A", "C"}, {"ABCD", "nx"}):
        candidates = _outermost([scope for scope, fields in held.items() if needed <= fields])
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise StudyError(
                f"holds several plants ({', '.join(candidates)}); "
                f"choose one with {HOW.format(f'sys={candidates[0]}')}"
            )
    if "A" in held[""]:
        raise StudyError(f"B: is required; {listing(variables)}. Name it with {HOW.format('B=NAME')}")
    raise _no_A_error(variables)


def _outermost(scopes: list[str]) -> list[str]:
    depths = {scope: len(scope.split(".")) if scope else 0 for scope in scopes}
    least = min(depths.values(), default=0)
    return [scope for scope in scopes if depths[scope] == least]


def _no_A_error(variables: Variables) -> StudyError:
    """Return the error that is most likely to help, and suggest a pair such as A_num and B_num."""
    pairs = []
    for name in variables:
        partner = relative(name, "B")
        if partner != name and partner in variables:
            pairs.append((name, partner))
    # A model that cannot be decoded may be the plant. A transfer function matters only if nothing else is.
    reject_models(variables, [name for name in variables if variables[name].described == "ss object"])
    if not pairs:
        reject_models(variables, list(variables))
    A, B = pairs[0] if pairs else ("NAME", "NAME")
    return StudyError(
        f"A: is required; {listing(variables)}. Name the matrices with {HOW.format(f'A={A},B={B}')}"
    )


def _with_relatives(variables: Variables, names: Names, usual: dict[str, str]) -> dict[str, str]:
    """Add the names that follow from that of A. With A=A_num, a C_num is the plant's C and an E_num its E."""
    extended = dict(names)
    A = names.get("A", "A")
    if A.rpartition(".")[2] in ("A", "a"):
        return extended
    for letter in "BCDE":
        name = relative(A, letter)
        if name != A and name in variables:
            extended.setdefault(letter, name)
    if "E" not in extended and "E" in usual and may_be_E(variables, usual["E"], A):
        raise StudyError(f"E: may or may not go with {A}; add E={usual['E']} or E={NONE} to the names")
    return extended
