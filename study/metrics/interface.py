"""What a metric is. All that the rest of the package knows of one stands in its `Metric`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from study.base.plants import Array
from study.metrics.loops import Loops


@dataclass(frozen=True)
class Metric:
    """One number per closed loop."""

    compute: Callable[[Loops], Array]
    """Takes N loops and returns N values."""
    long_name: str
    better: Literal["smaller", "larger"] = "smaller"
    first_set: Literal["core", "standard", "all"] = "all"
    """The smallest of the named sets that holds it. The released sets "core" and "standard" do not grow."""
    label: str = ""
    """A few words for an axis or a column; its name by default."""
    meaning: str | None = ""
    """For the engineer who reads `study place`; `long_name` by default. None leaves the metric out there."""
    headline: bool = False
    """Whether overview tables show it. Five fit in 80 columns."""
    needs_method: bool = False
    """Whether it reads what the method did, and so cannot be computed from a kept gain."""
    across_machines: float = 0.0
    """The relative difference that another build of LAPACK may make. At 0 the bits must be the same."""
    across_releases: float = 0.0
    """The same for another release, which may compute it in another way, within its documented accuracy."""
