"""Judging gains that were designed elsewhere, or earlier, by the same rules as those of any method."""

from typing import Annotated

import numpy as np
from pydantic import Field

from study.base.options import Options
from study.base.status import Status
from study.design.case import Contender, Known
from study.design.problems import Feedback
from study.methods.interface import Gains, Method, Request
from study.metrics.agreement import looks_the_same

IMPORTED = "imported:"
"""The name, in a config, of a method whose gains the store holds."""


class Import(Options):
    file: Annotated[str, Field(pattern=r"^[0-9a-f]{32}$")]
    """A digest of the gains, which names their file in the store."""
    plants: Annotated[int, Field(ge=1)]


class ImportedOptions(Options):
    cases: dict[str, Import] = Field(default_factory=dict)
    """By the label of each case that has gains."""
    assigns_poles: bool = True


def is_imported(contender: Contender) -> bool:
    return contender.name == IMPORTED


def judging(contender: Contender) -> Method:
    """A method that only goes through the checks that any method meets. `fill_in` then supplies the gains."""

    def zeros(request: Request, options: Options) -> Gains:
        plants = request.plants
        K = np.zeros((len(request), plants.m, plants.p if contender.output else plants.n))
        return Gains(K, assigned=request.targets if contender.output else None)

    return Method(
        zeros,
        "Imported gains",
        ImportedOptions,
        feedback="output" if contender.output else "state",
        assigns_poles=contender.options.get("assigns_poles", True),
        exact=True,
    )


def fill_in(gains: Gains, problem: Feedback, known: Known | None) -> None:
    """A plant that no method could place keeps that status, so that a NaN there counts against nobody."""
    assert known and known.gains is not None
    plants, undecided = problem.request.draws.plants, np.isfinite(gains.K).all(axis=(1, 2))
    rows = np.flatnonzero((given := np.isin(plants, known.plants)) & undecided)
    gains.K[rows] = problem.from_stored(known.gains[known.plants.searchsorted(plants[rows])])
    broken = rows[~np.isfinite(gains.K[rows]).all(axis=(1, 2))]
    gains.refuse(broken, "its imported gain is NaN or infinite", Status.FAILED)
    gains.refuse(~given, "no gains were imported for these plants")


def put_back(gains: Gains, problem: Feedback, known: Known, only_alike: bool) -> None:
    """Replace a method's new gains with those that a store kept. `only_alike` refuses any that differ."""
    assert known.gains is not None
    plants = problem.request.draws.plants
    rows = np.flatnonzero(np.isin(plants, known.plants))
    kept = problem.from_stored(known.gains[known.plants.searchsorted(plants[rows])])
    differing = rows[~looks_the_same("gain", kept, gains.K[rows])] if only_alike and len(rows) else rows[:0]
    gains.K[rows] = kept
    gains.refuse(differing, "it no longer gives the gain that the store kept", Status.FAILED)
