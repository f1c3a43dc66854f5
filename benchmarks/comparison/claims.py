"""What the pages say in words, as conditions on the results.

A template names a method of `Claims` after the sentence that it supports: {{ claim('circle_is_easy') }}.
The pages are written only if every such claim holds with both seeds.
"""

import numpy as np
from contests import CONDITION, GAIN, H2, H2_CONDITIONS, H2_METRICS, PEAK, RADIUS, Contests, baselines_of
from facts import Facts
from probes import FIRST_INPUT, NUDGED_PLANTS
from stores import TYPICAL, Stores, gaussian
from studies import BASELINES, FORMULAS, OBJECTIVES, OURS, PATTERNS, REPEATS, SIZES

import study

_NEARLY_NONE = 0.02
"""The page says that a method "fails" in a case if its success rate is at most this."""
_PAPER_METHODS = ["refined", "refined_best", "dyadic", "dyadic_best", "bass_gura", "companion"]


class Claims:
    """The claims, for the results of one seed. The contests are those of both seeds."""

    def __init__(self, stores: Stores, contests: Contests) -> None:
        self._stores = stores
        self._facts = Facts(stores)
        self._beats = contests.beats
        self._winner = contests.winner

    def _success(self, method: str, place: str) -> float:
        return self._facts.success(method, place).estimate.value

    def _ratio(self, a: str, b: str, metric: str, place: str = TYPICAL) -> float:
        return self._facts.ratio(a, b, metric, place).estimate.value

    def _h2_over(self, other: str, metric: str, place: str = TYPICAL) -> float:
        return self._facts.h2_over(other, metric, place).estimate.value

    def ours_succeed_most(self) -> bool:
        """In no case does a method of pole placement have a higher success rate than ours."""
        for name in ("main", "radii", "repeats", "benchmark_shifted", "benchmark_butterworth"):
            placing = self._stores.of(name).drop_sel(algorithm="lqr", errors="ignore")
            rates = study.summarize(placing, []).success_rate
            if (rates.sel(algorithm=OURS) < rates.max("algorithm")).any():
                return False
        return True

    def circle_is_easy(self) -> bool:
        """With `circle`, each method that applies succeeds on at least nine plants in ten."""
        for n in SIZES:
            rates = study.summarize(self._stores.of(gaussian(n, "circle")), []).success_rate
            if (rates < 0.9).any():
                return False
        return True

    def separate_blocks_are_the_best_formula(self) -> bool:
        """With 16 and 20 `mixed` poles, `companion_separate` succeeds far more often than other formulas."""
        return all(
            self._success("companion_separate", gaussian(n)) > self._success(other, gaussian(n)) + 0.1
            for n in (16, 20)
            for other in _PAPER_METHODS
        )

    def real_poles_defeat_every_method(self) -> bool:
        """With `real`, the rank-one formulas fail at 12 states, the baselines at 20 and ours at 30."""
        failing = {12: ["refined", "dyadic"], 20: BASELINES, 30: OURS}
        return all(
            self._success(method, gaussian(n, "real")) <= _NEARLY_NONE
            for n, methods in failing.items()
            for method in methods
        )

    def rank_one_gains_are_ill_conditioned(self) -> bool:
        """With 12 states, `refined` and `dyadic` have over ten times the condition number of `robust`."""
        return all(
            self._ratio(method, "robust", CONDITION, gaussian(12, pattern)) > 10
            for method in ("refined", "dyadic")
            for pattern in PATTERNS
        )

    def the_condition_number_predicts_failure(self) -> bool:
        """In double precision, most designs succeed under a condition number of 1e10, and fail over 1e12."""
        results = self._stores.by_size_and_pattern().sel(algorithm=[*FORMULAS, *BASELINES])
        summary = study.summarize(results, [CONDITION])
        conditions = summary[f"{CONDITION}_median"].values
        mostly_succeeds = summary.success_rate.values > 0.5
        return bool(mostly_succeeds[conditions < 1e10].all() and not mostly_succeeds[conditions > 1e12].any())

    def precision_does_not_cure_rank_one(self) -> bool:
        """The exact gain of rank one nearly always succeeds, but hardly ever after a rounding error in A."""
        counts = self._stores.probes["nudged"]["mixed"][FIRST_INPUT]
        return bool(counts["before"] > 0.9 * NUDGED_PLANTS and counts["after"] < 0.1 * NUDGED_PLANTS)

    def h2_beats_the_default(self) -> bool:
        return all(self._beats(H2, "robust", metric) for metric in H2_METRICS)

    def real_poles_leave_little_choice(self) -> bool:
        """With `real` poles, `h2` is within 15% of the default on all three metrics."""
        return all(self._h2_over("robust", metric, gaussian(8, "real")) > 0.85 for metric in H2_METRICS)

    def the_default_is_best_conditioned(self) -> bool:
        return all(self._beats("robust", other, CONDITION) for other in [H2, *BASELINES])

    def each_baseline_has_a_weakness(self) -> bool:
        """Each baseline is close to `h2` in the gain or in the peak, and loses to it in the other."""
        small_gain = all(
            self._ratio(other, H2, GAIN) < 1.15 and self._beats(H2, other, PEAK)
            for other in ("schur", "slicot")
        )
        low_peak = all(
            0.9 < self._ratio(other, H2, PEAK) < 1.1 and self._beats(H2, other, GAIN)
            for other in ("knv_balanced", "scipy_yt")
        )
        has_radius = self._beats(H2, "scipy_yt", RADIUS)
        return small_gain and low_peak and has_radius and self._beats("schur", H2, GAIN)

    def one_objective_costs_the_others(self) -> bool:
        """Each objective beats `h2` and the baselines in its own metric, and loses to `h2` in the others."""
        place = "best:mixed"
        for objective, own_metric in zip(OBJECTIVES, H2_METRICS, strict=True):
            if not all(self._beats(objective, other, own_metric, place) for other in [H2, *BASELINES]):
                return False
            other_metrics = [metric for metric in H2_METRICS if metric != own_metric]
            if not all(self._beats(H2, objective, metric, place) for metric in other_metrics):
                return False
        return True

    def h2_seldom_has_the_smallest_gain(self) -> bool:
        """It beats all the baselines on the gain in at most a quarter of the conditions."""
        beats_all = [
            all(self._beats(H2, other, GAIN, place) for other in baselines_of(place))
            for place in H2_CONDITIONS.values()
        ]
        return bool(np.mean(beats_all) <= 0.25)

    def the_lead_grows_with_size(self) -> bool:
        """In radius and peak together, the lead of `h2` is larger with 16 states, and with four inputs."""

        def behind_best(place: str) -> float:
            ratios = [
                max(self._h2_over(each, metric, place) for each in BASELINES) for metric in (RADIUS, PEAK)
            ]
            return float(np.prod(ratios))

        return behind_best(TYPICAL) > max(behind_best(gaussian(16)), behind_best(gaussian(8, m=4)))

    def repeated_poles_leave_no_freedom(self) -> bool:
        """With repeated poles, every objective of the quick search gives the default's gain."""
        return all(
            abs(self._ratio(objective, "robust", GAIN, f"repeats:{case}") - 1) < 1e-6
            for objective in [H2, *OBJECTIVES]
            for case in REPEATS
        )

    def schur_wins_on_repeated_poles(self) -> bool:
        """With repeated poles, and for deadbeat loops, `schur` beats `h2` on all three metrics."""
        return all(
            self._beats("schur", H2, metric, f"repeats:{case}") for metric in H2_METRICS for case in REPEATS
        )

    def jordan_blocks_are_sensitive(self) -> bool:
        return self._beats(H2, "schur", CONDITION, "repeats:twice")

    def slicot_is_good_for_shifted_poles(self) -> bool:
        return self._beats("slicot", H2, PEAK, "benchmark_shifted")

    def h2_is_stable_more_often(self) -> bool:
        """On Gaussian plants `h2` beats the baselines on `instability`, and loses to two special designs."""
        wins = all(self._beats(H2, other, "instability", "uncertain") for other in ["robust", *BASELINES])
        loses = all(
            self._beats(other, H2, "instability", "uncertain") for other in ["lqr", "robust_instability"]
        )
        return wins and loses

    def benchmark_instability_is_undecided(self) -> bool:
        return not all(self._beats(H2, other, "instability", "benchmark_uncertain") for other in BASELINES)

    def output_complete_wins_but_is_sensitive(self) -> bool:
        succeeds_more = self._beats("output_complete_limited", "tries_1000", "success_rate", "race:four")
        return succeeds_more and self._beats("tries_300", "output_complete_limited", CONDITION, "race:four")

    def stepwise_stabilises_more(self) -> bool:
        place = "output:gaussian-n8-m3"
        return self._beats("output_complete_stepwise", "output_complete_limited", "success_rate", place)

    def refined_helps_only_on_cascades(self) -> bool:
        """`refined` ties with `dyadic` on Gaussian plants. On cascades it beats it, but loses to `slicot`."""
        ties = self._winner("refined", "dyadic", GAIN) is None
        helps = self._beats("refined", "dyadic", GAIN, "cascade")
        return ties and helps and self._beats("slicot", "refined", GAIN, "cascade")

    def dyadic_is_quicker_but_less_accurate(self) -> bool:
        is_quicker = self._facts.time_ratio("dyadic", "companion").estimate.value < 1
        return is_quicker and self._beats("companion", "dyadic", "pole_error")

    def model_following_is_pole_placement(self) -> bool:
        """Where both succeed, the gains of `model_following` and `companion` have the same norm."""
        following = self._stores.designs("model_following", TYPICAL)
        companion = self._stores.designs("companion", TYPICAL)
        both = (following.ok & companion.ok).values
        same_norms = np.allclose(following[GAIN][both], companion[GAIN][both], rtol=1e-6)
        return bool(both.mean() > 0.9 and same_norms)
