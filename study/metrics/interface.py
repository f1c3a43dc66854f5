"""What a metric is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from study.base.plants import Array

if TYPE_CHECKING:
    from study.metrics.loops import Loops


@dataclass(frozen=True)
class Metric:
    """One number per closed loop."""

    compute: "Callable[[Loops], Array]"
    """Takes N loops and returns N values."""
    long_name: str
    better: Literal["smaller", "larger"] = "smaller"
