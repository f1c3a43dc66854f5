"""Plants saved by MATLAB or Octave: as variables, or as the fields of one struct."""

import warnings
from io import BytesIO
from typing import Any

import numpy as np

from study.base.errors import StudyError, located
from study.plants.files.fields import field_of
from study.plants.files.limits import check_entries, check_unpacked
from study.plants.files.mat_sizes import check_sizes
from study.plants.files.text import unreadable

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_SAVE = "save('plant.mat', 'A', 'B', 'C', '-v7')"


def read_fields(data: bytes) -> dict[str, Any]:
    with unreadable(f"is damaged or not a binary MAT-file; write it with {_SAVE}"):
        # Version 7.3 is HDF5 after a header of 512 bytes.
        return _read_hdf5(data) if data.startswith(HDF5_MARK, 512) else _read_v5(data)


def _plant_among(variables: dict[str, Any], structs: dict[str, Any], has_object: bool) -> dict[str, Any]:
    """The plant's values, not yet converted. Poles or a sample time may stand beside its struct."""
    fields = {key: value for key, value in variables.items() if field_of(key) and key not in structs}
    if _is_plant(fields):
        return fields
    plants = [name for name, members in structs.items() if _is_plant(members)]
    if len(plants) > 1:
        raise StudyError(
            f"holds several plants ({', '.join(plants)}); save one, as in save('plant.mat', '{plants[0]}')"
        )
    if plants:
        own = {key: value for key, value in structs[plants[0]].items() if field_of(key)}
        beside = {"poles", "dt", "name"} - set(map(field_of, own))
        return own | {key: value for key, value in fields.items() if field_of(key) in beside}
    if has_object:
        raise StudyError(
            "holds a MATLAB object, such as an ss model, which only MATLAB can read; run "
            "[A, B, C, D] = ssdata(sys); Ts = sys.Ts; save('plant.mat', 'A', 'B', 'C', 'D', 'Ts')"
        )
    return fields


def _is_plant(members: Any) -> bool:
    return {"A", "B"} <= set(map(field_of, members))


def _converted(fields: dict[str, Any], convert: Any) -> dict[str, Any]:
    values = {}
    for key, stored in fields.items():
        with located(f"{key}: "):
            values[key] = convert(stored)
            # A name in double quotes is an object too, and the file's name can stand in for it.
            if values[key] is None and field_of(key) != "name":
                raise StudyError("is a cell array, struct or object; save it as a numeric matrix")
    return values


def _read_v5(data: bytes) -> dict[str, Any]:
    from scipy.io.matlab import MatlabOpaque, loadmat

    check_sizes(data)
    with warnings.catch_warnings():
        # SciPy gives every object the same name, and then warns of duplicates.
        warnings.simplefilter("ignore")
        variables = loadmat(BytesIO(data))
    objects = [name for name, value in variables.items() if isinstance(value, MatlabOpaque)]
    structs = {}
    for name, value in variables.items():
        if name not in objects and isinstance(value, np.ndarray) and value.dtype.names:
            if value.size > 1 and _is_plant(value.dtype.names):
                raise StudyError(f"{name}: is an array of {value.size} plants; save each in its own file")
            if value.size == 1:
                structs[name] = {key: value.flat[0][key] for key in value.dtype.names}
    return _converted(_plant_among(variables, structs, bool(objects)), _v5_value)


def _v5_value(value: Any) -> Any:
    check_entries(value.shape)
    if hasattr(value, "toarray"):
        value.tocsc().check_format()
        return value.toarray()
    return None if value.dtype.kind in "OV" else value


def _read_hdf5(data: bytes) -> dict[str, Any]:
    import h5py

    def members(group: Any) -> dict[str, Any]:
        # Other kinds of link, which MATLAB never writes, can lead to other files.
        return {key: group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)}

    def read(node: Any) -> Any:
        if node.external or node.is_virtual:
            raise StudyError(f"is stored in another file; write it with {_SAVE}")
        check_entries(node.shape)
        check_unpacked(max(node.nbytes, int(np.prod(node.chunks or 1)) * node.dtype.itemsize))
        array = np.asarray(node[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def convert(node: Any) -> Any:
        if "MATLAB_sparse" in node.attrs:
            parts = {key: read(part).ravel() for key, part in members(node).items()}
            return _dense(int(node.attrs["MATLAB_sparse"]), parts)
        if isinstance(node, h5py.Group) or node.dtype.kind == "O" or "MATLAB_object_decode" in node.attrs:
            return None
        if node.attrs.get("MATLAB_empty"):
            return []
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return read(node).astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        # MATLAB stores columns where HDF5 has rows.
        return read(node).T

    with h5py.File(BytesIO(data), "r") as file:
        variables = {name: node for name, node in members(file).items() if not name.startswith("#")}
        structs = {
            name: members(node)
            for name, node in variables.items()
            if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs
        }
        has_object = any("MATLAB_object_decode" in node.attrs for node in variables.values())
        return _converted(_plant_among(variables, structs, has_object), convert)


def _dense(rows: int, parts: dict[str, Any]) -> Any:
    """A matrix from compressed columns. One that is all zero has only the starts of its columns."""
    starts = parts["jc"].astype(np.int64)
    check_entries((rows, len(starts) - 1))
    entries = parts.get("data", np.zeros(0))[: starts[-1]]
    matrix = np.zeros((rows, len(starts) - 1), entries.dtype)
    if len(entries):
        columns = np.searchsorted(starts, np.arange(len(entries)), side="right") - 1
        matrix[parts["ir"][: len(entries)], columns] = entries
    return matrix
