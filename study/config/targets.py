"""The `poles` key of a case, in each way that it may be written."""

import re
from typing import Any

from study.base.errors import StudyError, located
from study.config.schema import refuse_unknown
from study.config.sweeps import OptionGrid, choices, grid
from study.plants import PATTERNS


def pattern_grids(poles: Any) -> list[tuple[str, OptionGrid]]:
    """Each pattern that `poles` names, with the grid of its options."""
    entries = [poles] if _is_values(poles) else choices(poles, "poles")
    return [pair for entry in entries for pair in _entry_grids(entry)]


def is_swept(poles: Any) -> bool:
    if isinstance(poles, dict):
        return isinstance(poles.get("pattern"), list) or any(each.swept for _, each in _entry_grids(poles))
    return isinstance(poles, list) and not _is_values(poles)


def _is_values(value: Any) -> bool:
    """Whether this spells out poles, as [-1, "-2+1j", "-2-1j"] and "-1, -2" do, and names no pattern."""
    if isinstance(value, list):
        return any(not isinstance(item, list) and _is_values(item) for item in value)
    if isinstance(value, str):
        return re.match(r"(?!pi\b|sqrt\()[A-Za-z_]{2}", value) is None
    return not isinstance(value, dict)


def _entry_grids(entry: Any) -> list[tuple[str, OptionGrid]]:
    if isinstance(entry, str) and not _is_values(entry):
        with located("poles: "):
            return [(entry, grid({}, PATTERNS[entry].options))]
    table = entry if isinstance(entry, dict) else {"values": entry}
    with located("poles."):
        names = choices(table.get("pattern", "explicit" if "values" in table else "mixed"), "pattern")
        with located("pattern: "):
            models = [PATTERNS[name].options for name in names]
        if "values" in table and not any("values" in model.model_fields for model in models):
            raise StudyError("values: cannot be combined with a pattern; keep one of the two")
        known = ["pattern", *(key for model in models for key in model.model_fields), "values"]
        refuse_unknown(table, known)
        return [(name, grid(table, model)) for name, model in zip(names, models, strict=True)]
