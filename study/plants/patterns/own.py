"""The targets that a family gives with each plant."""

from typing import Any, NoReturn

from study.base.errors import StudyError
from study.base.options import Options
from study.plants.interface import Pattern

OWN = "own"


def _missing(*_: Any) -> NoReturn:
    raise StudyError("poles: the family no longer gives them with each plant")


PATTERN = Pattern("Each plant's own, from your family or stack; the default if it has any", Options, _missing)
