"""Plant files. A reader for each format yields named values, and `fields` checks them all alike."""

from os import PathLike
from pathlib import Path

from study.base.errors import StudyError, located
from study.plants.files import json_file
from study.plants.files.fields import PlantFile, build_plant
from study.plants.files.text import read_bytes

__all__ = ["PlantFile", "read_plant"]

# Four indented 128 x 128 matrices with every digit take about 2 MB.
MAX_MEGABYTES = 16

_READERS = {".json": json_file.read_fields}


def read_plant(path: str | PathLike[str]) -> PlantFile:
    """Read one plant, or raise a StudyError that names the file and the fault."""
    file = Path(path)
    with located(f"{file}: "):
        data = read_bytes(file, MAX_MEGABYTES)
        if file.suffix.lower() not in _READERS:
            raise StudyError(f"is not a plant file; its name must end in {' or '.join(_READERS)}")
        return build_plant(_READERS[file.suffix.lower()](data), file.stem)
