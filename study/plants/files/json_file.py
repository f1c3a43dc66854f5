"""Plants in JSON: one object whose matrices are lists of rows."""

from typing import Any

from study.base.errors import StudyError
from study.plants.files.text import decode, parse_json


def read_fields(data: bytes) -> dict[str, Any]:
    fields = parse_json(decode(data))
    if not isinstance(fields, dict):
        raise StudyError('must hold one object, such as {"A": [[0, 1], [0, 0]], "B": [[0], [1]]}')
    return fields
