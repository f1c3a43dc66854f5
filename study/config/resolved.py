"""A study with every sweep expanded, every file read and every default filled in."""

from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from study.design.case import Case, Contender, Protocol


@dataclass(frozen=True)
class Study:
    """Everything that decides the numbers in a dataset."""

    name: str
    plants: int
    """Per case."""
    protocol: Protocol
    contenders: tuple[Contender, ...]
    cases: tuple[Case, ...]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON that is itself a config, needs no other file, and loads as an equal study."""
        config = {
            "name": self.name,
            "seed": self.protocol.seed,
            "plants": self.plants,
            "metrics": list(self.protocol.metrics),
            "tolerance": self.protocol.tolerance,
            "keep_gains": self.protocol.keep_gains,
            "methods": [{"name": one.name, "label": one.label, **one.options} for one in self.contenders],
            "cases": [_entry(case) for case in self.cases],
        }
        return deepcopy(config)


def _entry(case: Case) -> dict[str, Any]:
    return {
        "label": case.label,
        "family": case.family,
        "n": case.n,
        "m": case.m,
        "p": case.p,
        "poles": {"pattern": case.pattern, **case.pattern_options},
        "timebase": case.timebase,
        "problem": case.problem,
        **case.parameters,
    }
