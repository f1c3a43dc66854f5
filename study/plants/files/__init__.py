"""Plant files. A reader for each format yields named values, and `fields` checks them all alike."""

from os import PathLike
from os.path import abspath
from pathlib import Path

from study.base.errors import StudyError, located
from study.plants.files import csv_folder, json_file, mat_file, npz_file
from study.plants.files.fields import PlantFile, build_plant
from study.plants.files.limits import MAX_MEGABYTES
from study.plants.files.text import read_bytes

__all__ = ["PlantFile", "read_plant"]

_READERS = {".json": json_file.read_fields, ".mat": mat_file.read_fields, ".npz": npz_file.read_fields}


def read_plant(path: str | PathLike[str]) -> PlantFile:
    """Read one plant from a file or a folder of CSV files, or raise a StudyError that names the fault."""
    source = csv_folder.whole_plant(Path(path))
    if source.is_dir():
        values = csv_folder.read_fields(source)
        with located(f"{source}: "):
            return build_plant(values, Path(abspath(source)).name)
    with located(f"{source}: "):
        data = read_bytes(source, MAX_MEGABYTES)
        if source.suffix.lower() not in _READERS:
            raise StudyError(
                f"is not a plant file; give a {', '.join(_READERS)} file, or a folder with A.csv and B.csv"
            )
        return build_plant(_READERS[source.suffix.lower()](data), source.stem)
