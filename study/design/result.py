"""The answer to one request."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from study.base.plants import Array


@dataclass(frozen=True, eq=False)
class Design:
    """A gain with an account of what it does. For a stack of plants every field has a leading axis."""

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    gain: Array
    """K of u = -Kx or u = -Ky; NaN where there is none."""
    targets: Array
    """The poles that the method assigned."""
    poles: Array
    """The true poles of the closed loop, each target's own first."""
    status: Any
    """A word such as "ok"; an array of words for a stack."""
    metrics: Mapping[str, Any] = field(repr=False)
    details: Mapping[str, Any] = field(repr=False)
    """The method's own objects."""
    reason: Any = ""
    """Why the status is not "ok", in a sentence."""
    method: str = ""
    discrete: bool = False
