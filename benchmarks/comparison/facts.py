"""The single figures that the text of the pages quotes.

Each method of `Facts` can be called in a template. A measured figure comes with its 95% interval, so that
`seeds.py` can check it against the other seed.
"""

from dataclasses import dataclass

import numpy as np
from contests import GAIN, H2, RADIUS
from formats import digits, percent, ratio_text
from probes import NUDGED_PLANTS
from stores import TYPICAL, Stores, estimate_of
from studies import TOLERANCE, TRIES

from study.inference.intervals import Estimate, quantiles, rate

FAR = 10
"""A design is far from the best if it is worse by more than this factor."""
_DRIFT = 1.25
"""The factor by which a time may be off in either direction. Its own interval ignores the machine's drift."""


@dataclass(frozen=True)
class Quoted:
    """A measured figure, and how the page writes it."""

    text: str
    estimate: Estimate

    def __str__(self) -> str:
        return self.text


def _as_number(estimate: Estimate) -> Quoted:
    return Quoted(digits(estimate.value), estimate)


def _as_ratio(estimate: Estimate) -> Quoted:
    return Quoted(ratio_text(estimate.value), estimate)


def _as_percentage(estimate: Estimate) -> Quoted:
    return Quoted(f"{percent(estimate.value)}%", estimate)


def _fraction_of(hits: np.ndarray) -> Quoted:
    return _as_percentage(rate(int(np.count_nonzero(hits)), len(hits)))


def _count_of(hits: np.ndarray) -> Quoted:
    count = int(np.count_nonzero(hits))
    return Quoted(str(count), rate(count, len(hits)))


def _median(values: np.ndarray) -> Estimate:
    if np.isnan(values).any():
        raise ValueError("some plants have no value, so a median of the rest would be biased")
    (median,) = quantiles(values.copy(), [0.5])
    return median


def _with_drift(value: float, times: int) -> Estimate:
    """Return the range of a value that is computed from this many times."""
    return Estimate(value, value / _DRIFT**times, value * _DRIFT**times)


class Facts:
    """The figures of one seed."""

    def __init__(self, stores: Stores) -> None:
        self._stores = stores

    def plants(self, place: str, method: str | None = None) -> str:
        """Return the number of designs that count for a method, by default for the first of the study."""
        designs = self._stores.designs(method or self._stores.methods(place)[0], place)
        return f"{designs.sizes['design']:,}"

    def cases(self, place: str) -> int:
        return self._stores.of(place).sizes["case"]

    def success(self, method: str, place: str = TYPICAL) -> Quoted:
        return _as_percentage(estimate_of(self._stores.summary(method, place), "success_rate"))

    def accurate(self, method: str, place: str = TYPICAL, tolerance: float = TOLERANCE) -> Quoted:
        """Return the percentage of designs that place their poles, whether or not the loop is stable."""
        return _fraction_of(self._stores.designs(method, place).pole_error.values <= tolerance)

    def placing(self, method: str, place: str, poles: int) -> Quoted:
        """Return the percentage of designs that succeed and assign at least this many poles."""
        designs = self._stores.designs(method, place)
        return _fraction_of((designs.ok & (designs.n_assigned >= poles)).values)

    def wrongly_rejected(self, method: str, place: str) -> Quoted:
        """Return the percentage of designs that meet the tolerance, but miss it according to `eigvals`."""
        designs = self._stores.designs(method, place)
        return _fraction_of(((designs.pole_error <= TOLERANCE) & (designs.pole_error_eig > TOLERANCE)).values)

    def nudged_plants(self) -> int:
        return NUDGED_PLANTS

    def nudged_success(self, method: str, pattern: str) -> Quoted:
        """Return the success rate after each entry of A has changed by a rounding error."""
        return _as_percentage(rate(self._stores.probes["nudged"][pattern][method]["after"], NUDGED_PLANTS))

    def least_condition(self, place: str) -> Quoted:
        """Return the median of the proven lower bounds on the condition number."""
        bounds = self._stores.designs("robust", place).cond_frobenius_bound.values
        return _as_number(_median(bounds))

    def ratio(self, a: str, b: str, metric: str, place: str = TYPICAL) -> Quoted:
        """Return the median over the plants of the metric of `a` over that of `b`."""
        return _as_ratio(estimate_of(self._stores.comparison(a, b, metric, place), "median_ratio"))

    def h2_over(self, other: str, metric: str, place: str = TYPICAL) -> Quoted:
        """Return the median ratio of `h2` to another method, such that a value under 1 favours `h2`."""
        if metric == RADIUS:
            return self.ratio(other, H2, metric, place)
        return self.ratio(H2, other, metric, place)

    def wins(self, a: str, b: str, metric: str, place: str = TYPICAL) -> Quoted:
        """Return the percentage of plants on which `a` is better than `b`. A tie counts as a half."""
        return _as_percentage(estimate_of(self._stores.comparison(a, b, metric, place), "win_rate"))

    def over_bound(self, method: str, metric: str, place: str) -> Quoted:
        """Return the median of a metric over its proven lower bound. Designs that are not ok rank last."""
        return _as_ratio(_median(self._stores.over_bound(method, metric, place)))

    def near_bound(self, method: str, place: str) -> Quoted:
        """Return the percentage of gains that are within 1% of their lower bound."""
        return _fraction_of(self._stores.over_bound(method, GAIN, place) <= 1.01)

    def far_from_best(self, method: str, metric: str, place: str) -> Quoted:
        """Return the number of plants on which the method fails, or is over FAR times worse than the best."""
        return _count_of(self._stores.over_best(method, metric, place) > FAR)

    def judged_plants(self, place: str) -> int:
        """Return the number of plants in the mean `instability` of `robust`."""
        _, plants = self._stores.mean_instability("robust", place)
        return plants

    def instability(self, method: str, place: str = "uncertain") -> Quoted:
        """Return the mean percentage of perturbed plants whose loop is unstable."""
        mean, _ = self._stores.mean_instability(method, place)
        return _as_percentage(mean)

    def milliseconds(self, method: str, place: str = TYPICAL) -> Quoted:
        return _as_number(_with_drift(self._stores.milliseconds(method, place).value, times=1))

    def time_ratio(self, a: str, b: str, place: str = TYPICAL) -> Quoted:
        ratio = self._stores.milliseconds(a, place).value / self._stores.milliseconds(b, place).value
        return _as_number(_with_drift(ratio, times=2))

    def slicot_fraction(self) -> Quoted:
        """Return the percentage of the time of `slicot` that is spent in SLICOT itself."""
        return _as_percentage(_with_drift(self._stores.probes["slicot_fraction"], times=2))

    def tries_in_time_of(self, method: str) -> Quoted:
        """Return how many tries `output_locus` can make in the time of one design of this method."""
        most = TRIES[-1]
        ratio = self.time_ratio(method, f"tries_{most}", "race:four").estimate.value
        return _as_number(_with_drift(most * ratio, times=2))
