"""Validated options of a method, family or pattern, with plain messages."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, WrapValidator

from study.base.errors import StudyError, unknown


class Options(BaseModel):
    """Base of every set of options. Values are plain JSON, so a store can keep them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


T = TypeVar("T", bound=Options)


def parse_options(model: type[T], values: Mapping[str, Any], where: str = "") -> T:
    """Validate `values`, or raise a StudyError that names the key, prefixed by `where`."""
    plain = {k: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for k, v in values.items()}
    try:
        return model.model_validate(plain)
    except ValidationError as error:
        # An unknown key is usually the cause of a missing one, so it is reported first.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = str(first["loc"][0]) if first["loc"] else ""
        if first["type"] == "extra_forbidden":
            message = unknown(key, model.model_fields)
        elif first["type"] == "missing":
            message = "is required"
        elif first["type"] == "value_error":
            message = str(first["ctx"]["error"])
        else:
            message = f"{first['msg'].replace('Input should', 'must')}, not {first['input']!r:.60}"
        location = ".".join(part for part in (where, key) if part)
        raise StudyError(f"{location}: {message}" if location else message) from None


def one_of(expected: str) -> WrapValidator:
    """For an option of several types: one message, which says what is `expected`, for them all."""

    def validated(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError(f"must be {expected}, not {value!r:.60}") from None

    return WrapValidator(validated)
