"""Plants saved by `numpy.savez`. Nothing is unpickled, since that would run code from the file."""

from collections.abc import Callable
from io import BytesIO
from typing import IO, Any
from zipfile import ZipFile

from numpy.lib import format as npy

from study.base.errors import StudyError, located
from study.base.plants import Array
from study.plants.files.fields import field_of
from study.plants.files.limits import check_entries, check_unpacked
from study.plants.files.text import unreadable


def read_fields(data: bytes) -> dict[str, Any]:
    fix = 'numpy.savez("plant.npz", A=A, B=B)'
    fields = {}
    with unreadable(f"is damaged or not an .npz file; save it with {fix}"), ZipFile(BytesIO(data)) as archive:
        if "arr_0.npy" in archive.namelist() and not any(field_of(n[:-4]) for n in archive.namelist()):
            raise StudyError(f"its arrays have no names; save it with {fix}")
        for member in archive.infolist():
            key = member.filename.removesuffix(".npy")
            if field_of(key):
                with located(f"{key}: "), archive.open(member) as file:
                    check_unpacked(member.file_size)
                    fields[key] = read_array(BytesIO(file.read(member.file_size)), check_entries)
    return fields


def read_array(file: IO[bytes], check: Callable[[tuple[int, ...]], None]) -> Array:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise StudyError("is a pickled Python object, which is never loaded; save an array or leave it out")
    check(shape)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
