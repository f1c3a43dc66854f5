"""Timing one method on the first plants of one case, apart from all other work.

The method is called on one batch of plants after another. Each call gives a time per design, and the result
is their median. Its interval covers the differences between the batches and the noise of the moment. It
says nothing about another machine, or about another day on this one.

A call on k plants takes about a + b k. A study makes large calls, so the time that matters is b, and the
batch must be large enough to hide the overhead a. That overhead is small for a method that is one kernel,
but a hundred times as large for one that makes many passes over the batch from Python.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import NamedTuple

from study.base import clock
from study.base.watch import working_on
from study.design.outcome import attempt
from study.design.protocol import Protocol
from study.design.sources import Posed
from study.experiment.case import Case, MethodSpec
from study.experiment.ensemble import Numbers, pose
from study.experiment.method_spec import is_given, source_of
from study.linalg.simd.mode import in_study

MOST_PLANTS = 512
"""The largest batch. It spreads the overhead of a call so thinly that a larger one would gain little."""
SHORTEST_CALL_SECONDS = 2e-3
"""A batch grows until a call takes this long, which is about ten times the overhead of a call."""
_GROWTH = 4
# The batch of a built-in method also grows while that cuts the time per design to this fraction or less. So
# the overhead that remains is at most (1 - 0.9) * 4 / 3 of the time, which is 13%.
_WORTH_GROWING = 0.9
# No larger batch is tried after a call of this length, since no built-in method has nearly so much overhead.
_LONGEST_CALL_SECONDS = 2.0
# A kernel works on this many plants at once, so a smaller batch would be unfair to it.
_PLANTS_AT_ONCE = 8

# The number of k repeats that lie under the true median is Binomial(k, 1/2). So the least and the greatest
# of 6 enclose it with a probability of 96.9%, and the second and the eighth of 9 with 96.1%. With fewer
# than 6 there is no 95% interval.
_FEWEST_FOR_INTERVAL = 6
_MOST_REPEATS = 9
# A method that computes for less than this fraction of its time is waiting for another program or thread.
_MOSTLY_COMPUTING = 0.9


class DesignTime(NamedTuple):
    """The seconds of one design, with their 95% interval. What is not known is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Allowance:
    """How much work the timing of a method may do."""

    seconds: float
    """No repeat is started that would end after this much time. There is always one."""
    is_quick: bool = False
    """Whether the batch is known to grow to all the plants, so that the smaller ones can be skipped."""


class _Call(NamedTuple):
    """One call of a method on a batch."""

    size: int
    reading: clock.Reading
    cost: float
    """The seconds of the call together with those of drawing its plants."""

    @property
    def per_design(self) -> float:
        return self.reading.seconds / self.size


class _NoGain(Exception):
    """The method gave no gain for any plant of a batch."""


@in_study()
def time_design(
    case: Case,
    method_spec: MethodSpec,
    protocol: Protocol,
    plants: Numbers,
    allowance: Allowance,
    is_warm: bool = False,
) -> DesignTime:
    """Return the time of a design on these plants, for all of which the method has given a gain before.

    The first call is not counted, since it may compile or import, unless `is_warm` says that this process
    has made such a call. The time is unknown if the method now fails.
    """
    if is_given(method_spec):
        return DesignTime()
    source = source_of(method_spec, protocol)
    batches = _Batches(case, protocol.seed, plants)

    def call(size: int, index: int = 0) -> _Call:
        posed, drawing = clock.timed(partial(batches.get, size, index))
        with working_on(f'method "{method_spec.label}" on case "{case.label}"'):
            outcome, reading = clock.timed(partial(attempt, posed, source, protocol.tolerance))
        if not outcome.has_gain.any():
            raise _NoGain
        return _Call(size, reading, drawing.seconds + reading.seconds)

    plant_by_plant = source.traits.plant_by_plant
    size = len(plants) if allowance.is_quick else _smallest_batch(len(plants), plant_by_plant)
    try:
        if not is_warm:
            call(size)
        calls = [_call_on_large_batch(call, size, len(plants), plant_by_plant)]
        while len(calls) < _MOST_REPEATS and _has_time_for_another(calls, allowance):
            calls.append(call(calls[0].size, len(calls)))
    except _NoGain:
        return DesignTime()
    return _per_design([each.reading for each in calls], calls[0].size)


def _smallest_batch(plants: int, plant_by_plant: bool) -> int:
    return min(plants, 1 if plant_by_plant else _PLANTS_AT_ONCE)


def _call_on_large_batch(call: Callable[[int], _Call], size: int, plants: int, plant_by_plant: bool) -> _Call:
    """Grow the batch from this size until the overhead of a call is small, and return the call on it.

    The allowance does not limit the growth, because a batch that is too small would give an unfair time.
    """
    chosen = call(size)
    while chosen.size < plants:
        is_short = chosen.reading.seconds < SHORTEST_CALL_SECONDS
        if not is_short and not _may_have_overhead(chosen.reading.seconds, plant_by_plant):
            break
        larger = call(min(_GROWTH * chosen.size, plants))
        if not is_short and larger.per_design > _WORTH_GROWING * chosen.per_design:
            break
        chosen = larger
    return chosen


def _may_have_overhead(call_seconds: float, plant_by_plant: bool) -> bool:
    """Return whether a call that is not short could still be mostly overhead."""
    return not plant_by_plant and call_seconds < _LONGEST_CALL_SECONDS


def _has_time_for_another(calls: list[_Call], allowance: Allowance) -> bool:
    spent = sum(each.cost for each in calls)
    return spent + calls[-1].cost <= allowance.seconds


def expected_seconds(
    per_design: float, per_draw: float, plants: int, plant_by_plant: bool, allowance: float
) -> float:
    """Return roughly how long `time_design` takes, given the seconds for one design and for one draw."""
    per_plant = per_design + per_draw
    most = min(plants, MOST_PLANTS)
    size = _smallest_batch(most, plant_by_plant)
    growing = 0.0
    while size * per_design < SHORTEST_CALL_SECONDS and size < most:
        growing += size * per_plant
        size = min(_GROWTH * size, most)
    if size < most and _may_have_overhead(size * per_design, plant_by_plant):
        growing += min(_GROWTH * size, most) * per_plant
    repeat = size * per_plant
    return growing + min(_MOST_REPEATS * repeat, max(repeat, allowance))


class _Batches:
    """The plants in batches, which start again from the first plant when they run out."""

    def __init__(self, case: Case, seed: int, plants: Numbers) -> None:
        self._case = case
        self._seed = seed
        self._plants = plants
        self._posed: dict[Numbers, Posed] = {}

    def get(self, size: int, index: int) -> Posed:
        """Return a batch of this size, with the work done that all methods share."""
        start = size * (index % (len(self._plants) // size))
        numbers = self._plants[start : start + size]
        if numbers not in self._posed:
            with working_on(f'the family "{self._case.family}" of case "{self._case.label}"'):
                self._posed[numbers] = pose(self._case, self._seed, numbers)
                self._posed[numbers].prepare()
        return self._posed[numbers]


def _per_design(readings: list[clock.Reading], size: int) -> DesignTime:
    """Return the median time per design of some calls on `size` plants, with its interval."""
    seconds = sorted(reading.seconds / size for reading in readings)
    value = median(seconds)
    if len(seconds) < _FEWEST_FOR_INTERVAL:
        return DesignTime(value)
    left_out = 1 if len(seconds) == _MOST_REPEATS else 0
    low = seconds[left_out]
    high = seconds[-1 - left_out]

    computing = sorted(reading.computing / size for reading in readings)
    if median(computing) < _MOSTLY_COMPUTING * value:
        # The load may have slowed what the method waited for, and the clock cannot see that.
        low = max(computing[left_out], low / clock.slowdown())
    return DesignTime(value, low, high)
