"""The plain data that defines a study's designs: cases, methods with their options, and shared rules."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Case:
    """One ensemble of plants with its target poles."""

    label: str
    family: str
    n: int
    m: int
    p: int
    parameters: dict[str, Any] = field(default_factory=dict)
    """The family's options, as JSON. For `file` they hold the plant itself."""
    pattern: str = "mixed"
    pattern_options: dict[str, Any] = field(default_factory=dict)
    timebase: str = "continuous"
    problem: str = "feedback"
    observer_speed: float | None = None
    """For a compensator: how many times faster than the targets the observer's poles are."""


@dataclass(frozen=True)
class Contender:
    """One entry in a study's list of methods: a method, its options, and its label in the dataset."""

    label: str
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    code: bytes | None = field(default=None, compare=False, repr=False)
    """A user's function, pickled for the workers. It never reaches the store."""
    plants: int | None = None
    """If set, it designs only for that many plants of each case, and the rest are not applicable."""

    def covered(self, start: int, stop: int) -> int:
        """How many of the plants `start` to `stop - 1` it designs for."""
        return max(0, min(stop, self.plants or stop) - start)


@dataclass(frozen=True)
class Protocol:
    """The rules that all designs of a study share."""

    seed: int
    metrics: tuple[str, ...]
    tolerance: float = 1e-6
    keep_gains: bool = False
    time_limit: float | None = None
    """Seconds that a method may spend on one design."""
