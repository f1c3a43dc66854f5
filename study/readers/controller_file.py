"""Reading a controller from a file: a transfer function, a gain, or state-space matrices."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.readers import folder
from study.readers.fields import field_of, is_delay
from study.readers.limits import MAX_MEGABYTES
from study.readers.plant_file import read_names, read_plant, reader_for
from study.readers.text import decode, read_bytes
from study.readers.variables import NONE, Variables, listing

_COMMENT = re.compile(r"[%#].*")
# A call that builds or converts a model, with its arguments.
_MODEL_CALL = re.compile(r"\b(?:tf|zpk|filt|pid|pidstd|c2d)\s*\([^;\n]*")
_CHOOSE = (
    'choose with names = { num = "...", den = "..." }, { gain = "..." } or { A = "...", B = "...", ... }'
)


def read_controller(path: Path, names: Any) -> dict[str, Any]:
    """Return the options of the method `given` that a file holds, as lists and numbers.

    `names` pairs num and den, or gain, or the fields of a plant file, with the variables that hold them.
    """
    if not isinstance(names, Mapping) or not all(isinstance(name, str) for name in names.values()):
        raise StudyError(f"names must be a table; {_CHOOSE}")
    if path.is_dir() or path.suffix.lower() == folder.WORKBOOK:
        return _state_space(path, names)
    with located(f"{path}: "):
        data = read_bytes(path, MAX_MEGABYTES)
        variables = reader_for(path, data).read_variables(data)
        chosen = _chosen(variables, names)
        if chosen:
            if "num" in chosen and path.suffix.lower() == ".m":
                _check_calls(decode(data), chosen)
            return _numbers(variables, chosen)
    return _state_space(path, names)


def _chosen(variables: Variables, names: Mapping[str, str]) -> dict[str, str]:
    """Return the variables of a transfer function or a gain by option, or nothing for state space."""
    stated = {key: name for key, name in names.items() if key != "dt"}
    form = stated or _usual_form(variables)
    if form.keys() not in ({"num", "den"}, {"gain"}):
        return {}
    if "dt" not in names:
        return form | _usual_sample_time(variables, is_named=bool(stated))
    if names["dt"] == NONE:
        return form
    return form | {"dt": names["dt"]}


def _usual_form(variables: Variables) -> dict[str, str]:
    """Return the variables of the file's one controller by their usual names, or nothing for state space."""
    usual = [{"num": "num", "den": "den"}, {"gain": "gain"}, {"gain": "K"}]
    forms = [form for form in usual if set(form.values()) <= variables.keys()]
    has_matrices = any(field_of(name.rpartition(".")[2]) == "A" for name in variables)
    if len(forms) + has_matrices != 1:
        count = "several controllers, or a plant too" if forms else "no num and den, gain, K or A"
        raise StudyError(f"has {count}; {_CHOOSE}; {listing(variables)}")
    if has_matrices:
        return {}
    return forms[0]


def _usual_sample_time(variables: Variables, is_named: bool) -> dict[str, str]:
    """Return the variable of the option dt, if the file has one.

    If the controller `is_named` by the user, the file may hold other systems, so its sample time is in doubt.
    """
    for name in variables:
        if is_delay(name.rpartition(".")[2]) or field_of(name) == "discrete":
            raise StudyError(f"has {name}, which a controller cannot have; a digital one states its dt")
    sample_times = [name for name in variables if field_of(name) == "dt"]
    if not sample_times:
        return {}
    first = sample_times[0]
    if len(sample_times) > 1 or is_named:
        raise StudyError(f'{first} may be its sample time; add dt = "{first}" or "{NONE}" to names')
    return {"dt": first}


def _check_calls(script: str, chosen: Mapping[str, str]) -> None:
    """Reject a script whose calls may make another controller than num / den with the chosen sample time."""
    arguments = [chosen[key] for key in ("num", "den", "dt") if key in chosen]
    expected = f"tf({','.join(arguments)})"
    calls = ["".join(call.split()) for call in _MODEL_CALL.findall(_COMMENT.sub("", script))]
    others = [call for call in calls if call != expected]
    is_converted = any(call.startswith("c2d") for call in others)
    if is_converted or (others and expected not in calls):
        raise StudyError(
            f"calls {others[-1]:.60}, and only {expected} is read; "
            "put the controller's own num, den and any dt in the config"
        )


def _numbers(variables: Variables, chosen: Mapping[str, str]) -> dict[str, Any]:
    """Load the chosen variables. A sample time of 0 means continuous time."""
    options: dict[str, Any] = {}
    for key, name in chosen.items():
        if name not in variables:
            raise StudyError(f'has no variable "{name}"; {listing(variables)}')
        with located(f"{name}: "):
            value = variables[name].load()
        if isinstance(value, np.ndarray):
            is_list = key != "gain" and value.size == max(value.shape, default=1)
            value = value.ravel().tolist() if is_list else value.tolist()
        if key == "dt" and isinstance(value, list) and len(value) == 1:
            value = value[0]
        if key != "dt" or value:
            options[key] = value
    return options


def _state_space(path: Path, names: Mapping[str, str]) -> dict[str, Any]:
    """Read the matrices as those of a plant file are read."""
    system = read_plant(path, read_names(names))
    with located(f"{path}: "):
        system.require("BCD")
        matrices = {"A": system.A, "B": system.B, "C": system.C, "D": system.fitting_D()}
    if system.E is not None:
        matrices["A"] = np.linalg.solve(system.E, system.A)
        matrices["B"] = np.linalg.solve(system.E, system.B)
    options: dict[str, Any] = {letter: M.tolist() for letter, M in matrices.items() if M is not None}
    if system.dt:
        options["dt"] = system.dt
    return options
