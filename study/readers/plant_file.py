"""Reading one plant from a file or a folder.

It takes four steps. The reader of the format lists the file's variables, `by_name` finds those that belong
to the plant, `choosing` loads them, and `fields` checks their values.
"""

import warnings
from dataclasses import replace
from os import PathLike
from os.path import abspath
from pathlib import Path
from types import ModuleType

from study.base.errors import StudyError, located
from study.readers import folder, json_file, mat_file, npz_file, octave_text, script
from study.readers.choosing import Chosen, choose
from study.readers.fields import PlantFile, build_plant, field_of
from study.readers.limits import MAX_MEGABYTES
from study.readers.origin import describe_origin
from study.readers.text import decode, read_bytes
from study.readers.timebase import warn_of_loose_time
from study.readers.variables import Names, read_names

__all__ = ["Names", "PlantFile", "read_names", "read_plant"]

_READERS = {".json": json_file, ".mat": mat_file, ".m": script, ".npz": npz_file}


def read_plant(path: str | PathLike[str], names: Names | None = None, timed: bool = False) -> PlantFile:
    """Read one plant from a file or a folder, or raise a StudyError that names the fault.

    `timed` says that the caller will set the sample time, so the file need not state it clearly.
    """
    source = folder.whole_plant(Path(path))
    given_names = names or {}
    if source.is_dir() or source.suffix.lower() == folder.WORKBOOK:
        values = folder.read_fields(source, given_names, timed)
        default_name = Path(abspath(source)).name if source.is_dir() else source.stem
        with located(f"{source}: "):
            plant = build_plant(values, default_name)
        labels = {field: given_names.get(field, field) for field in values}
        return replace(plant, origin=describe_origin(plant, labels, "file" if source.is_dir() else "sheet"))

    with located(f"{source}: "):
        chosen = _choose(source, read_bytes(source, MAX_MEGABYTES), given_names, timed)
        plant = chosen.plant(source.stem)
    if chosen.loose_time and plant.dt:
        warn_of_loose_time(source, chosen.loose_time, plant.dt)
    doubts = []
    for field, warning in chosen.warnings:
        if field == "C" or (field == "D" and plant.has_feedthrough):
            doubts.append((field, f"{source}: {warning}"))
        elif field in ("A", "B") or (field == "E" and plant.E is not None):
            warnings.warn(f"{source}: {warning}", stacklevel=1)
    labels = {field_of(key) or key: chosen.labels[key] for key in chosen.values}
    return replace(plant, origin=describe_origin(plant, labels, "variable"), doubts=tuple(doubts))


def _choose(source: Path, data: bytes, names: Names, timed: bool) -> Chosen:
    """Find the plant in a file. Only a script has calls that say what its variables are."""
    reader = reader_for(source, data)
    if reader is script:
        return script.Script(decode(data)).choose(names, timed)
    return choose(reader.read_variables(data), names, workspace=reader is not json_file, timed=timed)


def reader_for(source: Path, data: bytes) -> ModuleType:
    """Return the module that reads this file. Octave saves its text format under any suffix."""
    if octave_text.recognises(data):
        return octave_text
    if source.suffix.lower() not in _READERS:
        raise StudyError(
            f"is not a plant file; give a {', '.join(_READERS)} or {folder.WORKBOOK} file, "
            "or a folder with a file for each matrix, such as A.csv"
        )
    return _READERS[source.suffix.lower()]
