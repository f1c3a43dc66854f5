"""Rates and quantiles with intervals that assume nothing about the distribution."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from scipy import stats

from study.base.plants import Array

CONFIDENCE = 0.95


class Estimate(NamedTuple):
    """A value with its confidence interval; all NaN for an empty sample."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def negated(self) -> "Estimate":
        return Estimate(-self.value, -self.high, -self.low)


@lru_cache(maxsize=4096)
def rate(hits: int, trials: int) -> Estimate:
    """The share hits / trials with Wilson's (1927) score interval."""
    if trials == 0:
        return Estimate()
    low, high = stats.binomtest(hits, trials).proportion_ci(CONFIDENCE, method="wilson")
    return Estimate(hits / trials, float(low), float(high))


def quantiles(sample: Array, levels: Sequence[float]) -> list[Estimate]:
    """Quantiles of a sample without NaN, each between two order statistics. The sample is reordered.

    A bound is infinite where the sample is too small to give one.
    """
    size = len(sample)
    if size == 0:
        return [Estimate()] * len(levels)
    # Only the stretch between each quantile's bounds is put in order, which is far less work than a sort.
    settled = 0
    for level in sorted(levels):
        below, above = _bounding_ranks(size, level)
        start = max(settled, min(below, math.floor(level * (size - 1))))
        stop = min(size, max(above, math.ceil(level * (size - 1))) + 1)
        if start < stop:
            sample[settled:].partition(start - settled)
            sample[start:].partition(stop - 1 - start)
            sample[start:stop].sort()
            settled = stop
    return [_estimate(sample, level) for level in levels]


def _estimate(ordered: Array, level: float) -> Estimate:
    size = len(ordered)
    below, above = _bounding_ranks(size, level)
    return Estimate(
        _interpolate(ordered, level * (size - 1)),
        float(ordered[below]) if below >= 0 else -math.inf,
        float(ordered[above]) if above < size else math.inf,
    )


@lru_cache(maxsize=4096)
def _bounding_ranks(size: int, level: float) -> tuple[int, int]:
    # The number of draws under the true quantile is binomial, whatever their distribution.
    # scipy.stats.quantile_test gives the same ranks, but sorts the sample again for each level.
    fewest, most = stats.binom.interval(CONFIDENCE, size, level)
    return int(fewest) - 1, int(most)


def _interpolate(ordered: Array, position: float) -> float:
    """NumPy's default rule, except that an infinite neighbour gives infinity and not NaN."""
    lower, upper = float(ordered[math.floor(position)]), float(ordered[math.ceil(position)])
    if math.isinf(upper):
        return upper
    if math.isinf(lower):
        return lower
    return lower + (upper - lower) * (position % 1)
