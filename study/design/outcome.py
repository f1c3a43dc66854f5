"""The one path from requests to gains, statuses and metrics. `run`, `replay` and `place` all take it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter

import numpy as np

from study.base.code import Code
from study.base.options import Options
from study.base.plants import Array
from study.base.poles import damping_rate
from study.base.status import Status, has_gain
from study.design.controllable import describe_modes, fixed_modes, reach
from study.design.problems import Feedback
from study.design.verdict import Verdict, judge_targets, unwanted_unstable
from study.methods.interface import Gains, Method, Request
from study.metrics import METRICS
from study.metrics.loops import Loops


def attempt(problem: Feedback, method: Method, options: Options, tolerance: float) -> "Outcome":
    """Design for every plant of the problem."""
    with np.errstate(all="ignore"):
        problem.prepare()
        started = perf_counter()
        gains = problem.design(method, options, tolerance)
    return Outcome(problem, method, gains, tolerance, problem.ranks, perf_counter() - started)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's gains for N plants, and the verdict on them."""

    problem: Feedback
    method: Method
    gains: Gains
    tolerance: float
    ranks: Array
    seconds: float

    @property
    def request(self) -> Request:
        return self.problem.request

    @cached_property
    def has_gain(self) -> Array:
        return np.asarray(np.isfinite(self.gains.K).all(axis=(1, 2)))

    @property
    def assigned(self) -> Array:
        return self.request.targets if self.gains.assigned is None else self.gains.assigned

    @cached_property
    def loops(self) -> Loops:
        """The closed loops of the plants that have a gain."""
        rows, inverted = slice(None) if self.has_gain.all() else self.has_gain, self.gains.inverted_by_rows()
        if rows is self.has_gain:
            position = np.cumsum(rows) - 1
            inverted = [(position[some[rows[some]]], matrices[rows[some]]) for some, matrices in inverted]
        facts = {"targets": self.assigned[rows], "output_feedback": self.method.feedback == "output"}
        return self.problem.close(
            rows, self.gains.K[rows], inverted=inverted, explain=self.request.explain, **facts
        )

    @cached_property
    def verdict(self) -> Verdict:
        with np.errstate(all="ignore"):
            return judge_targets(self.loops, self.tolerance)

    @cached_property
    def _unwanted_unstable(self) -> Array:
        return unwanted_unstable(self.loops, self.verdict.owners)

    @cached_property
    def _kept_unstable(self) -> Array:
        """The open-loop poles that were left in place although they are not stable, and otherwise NaN."""
        kept = self.problem.kept_poles[self.has_gain]
        return np.where(damping_rate(kept, self.request.plants.discrete) <= 0, kept, np.nan)

    @cached_property
    def status(self) -> Array:
        status = np.full(len(self.request), Status.FAILED.value, np.int8)
        if self.has_gain.any():
            unstable = self._unwanted_unstable.any(axis=1)
            unstable |= ~np.isnan(self._kept_unstable).all(axis=1)
            if_met = np.where(unstable, Status.UNSTABLE.value, Status.OK.value)
            status[self.has_gain] = np.where(self.verdict.met, if_met, Status.INACCURATE.value)
        for row, (refusal, _) in self.gains.refusals.items():
            status[row] = refusal
        if self.method.feedback == "output":
            status[
                self._beyond_reach(np.flatnonzero(np.isin(status, (Status.INACCURATE, Status.FAILED))))
            ] = Status.UNCONTROLLABLE
        return status

    def _beyond_reach(self, rows: Array) -> Array:
        """Those of `rows` whose targets outnumber the controllable or the observable modes."""
        if not len(rows) or self.gains.assigned is None:
            return rows[:0]
        movable = np.minimum(self.ranks[rows], reach(self.request.plants[rows].dual()))
        return rows[np.isfinite(self.assigned[rows]).sum(axis=1) > movable]

    @cached_property
    def designed(self) -> Array:
        """Where the status says that there is a gain."""
        return has_gain(self.status)

    @property
    def K(self) -> Array:
        return np.where(self.designed[:, None, None], self.gains.K, np.nan)

    @property
    def limited(self) -> Array:
        return self.designed & (False if self.gains.limited is None else self.gains.limited)

    def measure(self, names: Iterable[str], code: Mapping[str, Code]) -> dict[str, Array]:
        """Each metric for each plant; NaN where there is no gain. `code` has those that are functions."""
        values = {name: np.full(len(self.request), np.nan) for name in names}
        if self.designed.any():
            with np.errstate(all="ignore"):
                for name, column in values.items():
                    column[self.has_gain] = METRICS.get(name, code.get(name)).compute(self.loops)
                    column[~self.designed] = np.nan
        return values

    def reason(self, row: int) -> str:
        """Why the design for one plant is not ok."""
        reason, status = self._reason(row), Status(int(self.status[row]))
        return reason if self.designed[row] else self.problem.blame(row, status, reason)

    def _reason(self, row: int) -> str:
        status = int(self.status[row])
        if status == Status.OK:
            return ""
        loop = int(np.count_nonzero(self.has_gain[:row]))
        if row in self.gains.refusals and self.gains.refusals[row][0] == status:
            return self.gains.refusals[row][1]
        if status == Status.INACCURATE:
            return self._why_inaccurate(loop)
        if status == Status.UNSTABLE:
            return self._why_unstable(loop)
        if status == Status.UNCONTROLLABLE:
            plant = self.request.plants[row : row + 1]
            word, side = min(
                ("controllable", plant), ("observable", plant.dual()), key=lambda pair: reach(pair[1])[0]
            )
            modes = fixed_modes(side, reach(side)[0])[0]
            return f"the plant is not {word}: {describe_modes(modes, plant.discrete)}"
        return "the method broke down: its gain is not finite"

    def _why_inaccurate(self, loop: int) -> str:
        limit = f"over the tolerance of {self.tolerance:g}"
        if np.isnan(error := self.verdict.mean_error[loop]):
            return f"the true pole error is {self.loops.spectrum.error[loop]:.2g}, {limit}"
        return f"the poles of a repeated target are off by {error:.2g} on average, {limit}"

    def _why_unstable(self, loop: int) -> str:
        kept = self._kept_unstable[loop]
        if not np.isnan(kept).all():
            return (
                f"open-loop poles that stay are not stable: {_listed(kept[~np.isnan(kept)])}; move them too"
            )
        owners, unstable = self.verdict.owners[loop], self._unwanted_unstable[loop]
        poles = _listed(self.loops.poles[loop, unstable])
        if (owners[unstable] < 0).all():
            return f"poles that the method does not assign are unstable: {poles}"
        return f"poles are unstable, although within the tolerance of their stable targets: {poles}"


def _listed(poles: Array) -> str:
    return ", ".join(f"{pole if pole.imag else pole.real:.4g}" for pole in poles)
