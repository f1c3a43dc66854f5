"""The tables of the pages, in Markdown. Each public method of `Tables` can be called in a template."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import studies
from contests import CONDITION, GAIN, H2, H2_CONDITIONS, PEAK, RADIUS, Contests, baselines_of
from facts import FAR, Facts
from formats import code, digits, markdown_table, percent, ratio_text
from probes import NUDGED_METHODS, NUDGED_PLANTS
from seeds import CheckedFacts
from stores import Stores, gaussian

_TITLES = {GAIN: "Gain", RADIUS: "1 / stability radius", PEAK: "Sensitivity peak"}
_HARD_FAMILIES = ["nearly_uncontrollable", "ill_scaled", "noncyclic"]


def _papers_first(methods: Sequence[str]) -> list[str]:
    """Return the methods with the formulas from papers first and ours last, and variants side by side."""
    families = [method["name"] for method in studies.BUNDLED_METHODS.values()]

    def position(label: str) -> tuple[bool, int]:
        name = studies.METHODS[label]["name"]
        return name in ("robust", "output_complete"), families.index(name)

    return sorted(methods, key=position)


class Tables:
    """The tables for the published seed."""

    def __init__(self, stores: Stores, checked: CheckedFacts, contests: Contests) -> None:
        self._stores = stores
        self._facts = Facts(stores)
        self._checked = checked
        self._contests = contests

    def h2_against_baselines(self) -> str:
        """Return how `h2` does against its strongest baseline, for each condition and metric."""

        def cell(condition: str, metric: str) -> str:
            place = H2_CONDITIONS[condition]
            strongest = max(baselines_of(place), key=partial(self._strength, metric=metric, place=place))
            ratio = self._checked.h2_over(strongest, metric, place)
            # The reader needs the method, and not whether it was balanced.
            name = code(studies.METHODS[strongest]["name"])
            verdicts = {H2: "**beats all**", None: f"ties with {name}", strongest: f"loses to {name}"}
            return f"{ratio}, {verdicts[self._contests.winner(H2, strongest, metric, place)]}"

        columns = {title: partial(cell, metric=metric) for metric, title in _TITLES.items()}
        return markdown_table("Conditions", list(H2_CONDITIONS), columns, row_title=str, alignment="---")

    def _strength(self, baseline: str, metric: str, place: str) -> tuple[int, float]:
        """Return a key that orders the baselines by their verdict against `h2`, and then by their ratio."""
        points = {H2: 0, None: 1, baseline: 2}
        winner = self._contests.winner(H2, baseline, metric, place)
        return points[winner], self._facts.h2_over(baseline, metric, place).estimate.value

    def h2_against_default(self) -> str:
        """Return the ratios of `h2` to the default objective, for each condition and metric."""

        def cell(condition: str, metric: str) -> str:
            place = H2_CONDITIONS[condition]
            verdicts = {H2: "**wins**", None: "ties", "robust": "loses"}
            verdict = verdicts[self._contests.winner(H2, "robust", metric, place)]
            return f"{self._checked.h2_over('robust', metric, place)}, {verdict}"

        titles = _TITLES | {CONDITION: "Condition number"}
        columns = {title: partial(cell, metric=metric) for metric, title in titles.items()}
        return markdown_table("Conditions", list(H2_CONDITIONS), columns, row_title=str, alignment="---")

    def success_by_size(self, pattern: str) -> str:
        places = {f"n = {n}": gaussian(n, pattern) for n in studies.SIZES if n >= 8}
        return self._success_table(places)

    def success_by_family(self) -> str:
        return self._success_table({code(family): f"main:{family}-n8-m2" for family in _HARD_FAMILIES})

    def _success_table(self, places: dict[str, str]) -> str:
        """Return the success rates. A method that applies to none of the places has no row."""
        first_place = next(iter(places.values()))
        columns = {"Plants": lambda method: self._facts.plants(first_place, method)}
        columns |= {title: partial(self._success, place=place) for title, place in places.items()}
        placing = [method for method in self._stores.methods("main") if method != "lqr"]
        applicable = [method for method in placing if columns["Plants"](method) != "0"]
        return markdown_table("Method", _papers_first(applicable), columns)

    def _success(self, method: str, place: str) -> str:
        return percent(self._facts.success(method, place).estimate.value)

    def success_by_tolerance(self, place: str, *tolerances: str) -> str:
        def cell(method: str, tolerance: str) -> str:
            return percent(self._facts.accurate(method, place, float(tolerance)).estimate.value)

        columns = {tolerance: partial(cell, tolerance=tolerance) for tolerance in tolerances}
        return markdown_table("Tolerance", _papers_first(studies.HEADLINE), columns)

    def success_after_nudge(self) -> str:
        def cell(method: str, pattern: str, moment: str) -> str:
            return percent(self._stores.probes["nudged"][pattern][method][moment] / NUDGED_PLANTS)

        def title(label: str) -> str:
            method, comma, remark = label.partition(",")
            return code(method) + comma + remark

        columns = {}
        for pattern in ("mixed", "real"):
            for moment in ("before", "after"):
                columns[f"`{pattern}`, {moment}"] = partial(cell, pattern=pattern, moment=moment)
        return markdown_table("Method", NUDGED_METHODS, columns, title)

    def distance_from_best(self, place: str) -> str:
        columns = {
            "Gain": partial(self._over_bound, metric=GAIN, place=place),
            "Condition number": partial(self._over_bound, metric=CONDITION, place=place),
            "Departure": partial(self._over_best, metric="departure", place=place),
            _TITLES[RADIUS]: partial(self._over_best, metric=RADIUS, place=place),
            _TITLES[PEAK]: partial(self._over_best, metric=PEAK, place=place),
            "Time (ms)": partial(self._time, place=place),
        }
        return markdown_table("Method", _papers_first(self._stores.methods(place)), columns)

    def _over_bound(self, method: str, metric: str, place: str) -> str:
        return str(self._facts.over_bound(method, metric, place))

    def _over_best(self, method: str, metric: str, place: str) -> str:
        factors = self._stores.over_best(method, metric, place)
        return ratio_text(np.median(factors)) if len(factors) else "-"

    def _time(self, method: str, place: str) -> str:
        """Return the milliseconds of a design, with their interval if there is one."""
        time = self._stores.milliseconds(method, place)
        if np.isnan(time.low):
            return digits(time.value)
        return f"{digits(time.value)} [{digits(time.low)}, {digits(time.high)}]"

    def distance_from_bounds(self) -> str:
        def gain(case: str, method: str) -> str:
            return self._over_bound(method, GAIN, f"bounds:{case}") if case.endswith("m2") else "-"

        def near(case: str) -> str:
            if not case.endswith("m2"):
                return "-"
            return percent(self._facts.near_bound("robust_gain_thorough", f"bounds:{case}").estimate.value)

        def size(case: str) -> str:
            results = self._stores.of(f"bounds:{case}")
            return f"{results.n.item()}, {results.m.item()}"

        columns = {
            "Gain, quick search": partial(gain, method="robust_gain"),
            "Gain, thorough search": partial(gain, method="robust_gain_thorough"),
            "Plants within 1% of the gain's bound (%)": near,
            "Condition number, default": lambda case: self._over_bound("robust", CONDITION, f"bounds:{case}"),
        }
        return markdown_table("n, m", list(self._stores.of("bounds").case.values), columns, size)

    def gain_by_radius(self) -> str:
        def cell(method: str, radius: float) -> str:
            # The bound is stored with each design to which it applies. Inaccurate designs count here too.
            results = self._stores.of(f"radii:r{radius}")
            bound = results.gain_norm_fro_bound.sel(algorithm="robust")
            return ratio_text(float((results.gain_norm_fro.sel(algorithm=method) / bound).median()))

        columns = {str(radius): partial(cell, radius=radius) for radius in studies.RADII}
        return markdown_table("Radius", _papers_first(self._stores.methods("radii")), columns)

    def repeated_poles(self) -> str:
        def cell(method: str, place: str) -> str:
            if self._facts.plants(place, method) == "0":
                return "-"
            return " / ".join(self._over_best(method, metric, place) for metric in _TITLES)

        titles = {"twice": "Each pole twice", "four-times": "Each pole four times", "deadbeat": "Deadbeat"}
        columns = {title: partial(cell, place=f"repeats:{case}") for case, title in titles.items()}
        methods = [method for method in self._stores.methods("repeats") if method not in studies.OBJECTIVES]
        return markdown_table("Method", _papers_first(methods), columns)

    def instabilities(self) -> str:
        def cell(method: str, place: str) -> str:
            mean, _ = self._stores.mean_instability(method, place)
            return f"{percent(mean.value)} [{percent(mean.low)}, {percent(mean.high)}]"

        def gaussian_mean(method: str) -> float:
            return self._facts.instability(method).estimate.value

        columns = {
            "Gaussian plants": partial(cell, place="uncertain"),
            "Benchmark plants": partial(cell, place="benchmark_uncertain"),
            "Time (ms)": partial(self._time, place="uncertain"),
        }
        return markdown_table("Method", sorted(self._stores.methods("uncertain"), key=gaussian_mean), columns)

    def benchmark_plants(self, place: str) -> str:
        def cell(method: str, metric: str) -> str:
            far = np.count_nonzero(self._stores.over_best(method, metric, place) > FAR)
            return f"{self._over_best(method, metric, place)} ({far})"

        columns = {
            "Plants": partial(self._facts.plants, place),
            "Success": partial(self._success, place=place),
        }
        columns |= {title: partial(cell, metric=metric) for metric, title in _TITLES.items()}
        return markdown_table("Method", _papers_first(self._stores.methods(place)), columns)

    def output_race(self) -> str:
        def cell(method: str, place: str) -> str:
            return percent(self._facts.placing(method, place, poles=4).estimate.value)

        def title(label: str) -> str:
            method = studies.METHODS[label]
            return f"`output_locus`, {method['tries']:,} tries" if "tries" in method else code(label)

        columns = {
            "Success (%)": partial(cell, place="race:four"),
            "Success with four other poles (%)": partial(cell, place="race:other-four"),
            "Time (ms)": partial(self._time, place="race:four"),
        }
        return markdown_table("Method", self._stores.methods("race"), columns, title)

    def output_by_size(self) -> str:
        def cell(method: str, place: str) -> str:
            designs = self._stores.designs(method, place)
            if not designs.ok.any():
                return self._success(method, place)
            kept = float(designs.n_assigned.where(designs.ok).mean())
            return f"{self._success(method, place)} ({kept:.1f})"

        columns = {
            f"{n}, {m}": partial(cell, place=f"output:gaussian-n{n}-m{m}") for n, m in studies.OUTPUT_SIZES
        }
        return markdown_table("n, m = p", _papers_first(self._stores.methods("output")), columns)
