"""Every test between two methods on which the pages rest, decided together.

The rule is that of `study.compare`: the sign test on the plants that the two methods share. Holm's correction
covers the whole list, so the probability that the pages name any false winner is at most 5%.
"""

from typing import NamedTuple

import numpy as np
from stores import TYPICAL, Stores, gaussian
from studies import BASELINES, OBJECTIVES, REPEATS

from study.analysis.stats.significance import SIGNIFICANCE, holm

H2 = "robust_h2"
GAIN = "gain_norm_fro"
RADIUS = "stability_radius"
PEAK = "sensitivity_peak"
CONDITION = "cond_frobenius"
H2_METRICS = [GAIN, RADIUS, PEAK]
"""The metrics that the objective `h2` is meant to improve together."""
H2_CONDITIONS = {
    "`mixed`": TYPICAL,
    "`mixed`, 4 states": gaussian(4),
    "`mixed`, 16 states": gaussian(16),
    "`mixed`, 4 inputs": gaussian(8, m=4),
    "`mixed`, radius 0.5": "radii:r0.5",
    "`mixed`, radius 5": "radii:r5",
    "`circle`": gaussian(8, "circle"),
    "`shifted`": gaussian(8, "shifted"),
    "`real`": gaussian(8, "real"),
    "Each pole twice": "repeats:twice",
    "Benchmark plants, `shifted`": "benchmark_shifted",
    "Benchmark plants, Butterworth": "benchmark_butterworth",
}
"""The places in which `h2` is tested against the default and against every baseline."""


class Contest(NamedTuple):
    a: str
    b: str
    metric: str
    place: str


def baselines_of(place: str) -> list[str]:
    """Return the baselines. Balancing matters on benchmark plants, so there they run with and without it."""
    if place.startswith("benchmark"):
        return [*BASELINES, "knv", "scipy_yt_balanced", "slicot_balanced"]
    return BASELINES


def all_contests() -> list[Contest]:
    contests = []
    for place in H2_CONDITIONS.values():
        for other in ["robust", *baselines_of(place)]:
            contests += [Contest(H2, other, metric, place) for metric in H2_METRICS]
        contests.append(Contest(H2, "robust", CONDITION, place))
    for other in BASELINES:
        contests.append(Contest("robust", other, CONDITION, TYPICAL))
    for objective, metric in zip(OBJECTIVES, H2_METRICS, strict=True):
        contests += [Contest(objective, H2, each, "best:mixed") for each in H2_METRICS]
        contests += [Contest(objective, other, metric, "best:mixed") for other in BASELINES]
    for other in ["robust", "lqr", "robust_instability", *BASELINES]:
        contests.append(Contest(H2, other, "instability", "uncertain"))
    for other in BASELINES:
        contests.append(Contest(H2, other, "instability", "benchmark_uncertain"))
    for repeats in REPEATS:
        contests += [Contest(H2, "schur", metric, f"repeats:{repeats}") for metric in H2_METRICS]
    contests += [
        Contest(H2, "schur", CONDITION, "repeats:twice"),
        Contest("refined", "dyadic", GAIN, "cascade"),
        Contest("refined", "slicot", GAIN, "cascade"),
        Contest("refined", "dyadic", GAIN, TYPICAL),
        Contest("dyadic", "companion", "pole_error", TYPICAL),
        Contest("output_complete_limited", "tries_1000", "success_rate", "race:four"),
        Contest("output_complete_limited", "tries_300", CONDITION, "race:four"),
        Contest(
            "output_complete_stepwise", "output_complete_limited", "success_rate", "output:gaussian-n8-m3"
        ),
    ]
    return list(dict.fromkeys(contests))


def _winners(stores: Stores) -> dict[Contest, str | None]:
    """Return the label of the significantly better method of each contest, or None for a tie."""
    contests = all_contests()
    comparisons = [stores.comparison(*contest) for contest in contests]
    corrected = holm(np.array([comparison.p_value.item() for comparison in comparisons]))

    winners: dict[Contest, str | None] = dict.fromkeys(contests)
    for contest, comparison, p_value in zip(contests, comparisons, corrected, strict=True):
        if p_value <= SIGNIFICANCE and comparison.is_winner_a.item():
            winners[contest] = contest.a
        if p_value <= SIGNIFICANCE and comparison.is_winner_b.item():
            winners[contest] = contest.b
    return winners


class Contests:
    """The winners of all the contests. A method wins only if it does so with both seeds."""

    def __init__(self, published: Stores, check: Stores) -> None:
        self._winners = _winners(published)
        for contest, winner in _winners(check).items():
            if winner != self._winners[contest]:
                self._winners[contest] = None

    def __len__(self) -> int:
        return len(self._winners)

    def winner(self, a: str, b: str, metric: str, place: str = TYPICAL) -> str | None:
        """Return the winner of a listed contest, or None for a tie. The methods may be in either order.

        A contest that is not listed raises a KeyError, because the correction does not cover it.
        """
        if Contest(a, b, metric, place) in self._winners:
            return self._winners[Contest(a, b, metric, place)]
        return self._winners[Contest(b, a, metric, place)]

    def beats(self, a: str, b: str, metric: str, place: str = TYPICAL) -> bool:
        return self.winner(a, b, metric, place) == a
