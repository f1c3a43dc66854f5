"""The stored results of one seed, and the samples that are taken from them.

A *place* is the name of a study, such as "uncertain", or one case of it, such as "radii:r5".
"""

import json
from pathlib import Path

import numpy as np
import xarray as xr
from studies import PATTERNS, SIZES

import study
from study.analysis.read.directions import direction_of
from study.analysis.read.pooling import pooled
from study.analysis.stats.means import means
from study.analysis.stats.timing import design_times
from study.inference.counting import is_counted
from study.inference.intervals import Estimate


def gaussian_case(n: int, pattern: str = "mixed", m: int = 2) -> str:
    """Return the label of the main study's Gaussian plants of one size, with one pole pattern."""
    suffixes = {"mixed": "", "circle": "-circle-discrete"}
    suffix = suffixes.get(pattern, f"-{pattern}")
    return f"gaussian-n{n}-m{m}{suffix}"


def gaussian(n: int, pattern: str = "mixed", m: int = 2) -> str:
    """Return the place of that case."""
    return f"main:{gaussian_case(n, pattern, m)}"


TYPICAL = gaussian(8)


def estimate_of(statistics: xr.Dataset, name: str) -> Estimate:
    """Return a variable of `study.summarize` or `study.compare` with its interval, for a single case."""
    return Estimate(*(statistics[name + end].item() for end in ("", "_low", "_high")))


class Stores:
    """The finished studies and the probes in one folder."""

    def __init__(self, folder: Path) -> None:
        self.results = {path.stem: study.open_results(path).load() for path in folder.glob("*.zarr")}
        for name, results in self.results.items():
            if study.has_status(results, "pending").any():
                raise SystemExit(f"the study {name} in {folder} is not finished; repeat run.py to finish it")
        self.probes = json.loads((folder / "probes.json").read_text(encoding="utf-8"))
        self._comparisons: dict[tuple[str, str, str, str], xr.Dataset] = {}

    def of(self, place: str) -> xr.Dataset:
        """Return the results of a place, over (case, algorithm, plant)."""
        name, _, case = place.partition(":")
        if case:
            return self.results[name].sel(case=[case])
        return self.results[name]

    def by_size_and_pattern(self) -> xr.Dataset:
        """Return the cases of the main study that vary the number of states and the pole pattern."""
        cases = [gaussian_case(n, pattern) for n in SIZES for pattern in PATTERNS]
        return self.results["main"].sel(case=cases)

    def methods(self, place: str) -> list[str]:
        return [str(label) for label in self.of(place).algorithm.values]

    def designs(self, method: str, place: str) -> xr.Dataset:
        """Return the designs that count in a success rate, along one axis. `ok` marks the successes."""
        results = self.of(place).sel(algorithm=method)
        results["ok"] = study.has_status(results, "ok")
        counts = is_counted(results.status.values)
        variables = {}
        for name, variable in results.items():
            if variable.dims == results.status.dims:
                variables[name] = ("design", variable.values[counts])
        return xr.Dataset(variables)

    def summary(self, method: str, place: str) -> xr.Dataset:
        """Return `study.summarize` of one method, with the cases of the place as one sample."""
        return study.summarize(self.of(place).sel(algorithm=[method]), [], pool=True)

    def comparison(self, a: str, b: str, metric: str, place: str) -> xr.Dataset:
        """Return `study.compare` of two methods, with the cases of the place as one sample.

        The result is kept, since the contests, the claims and the tables ask for the same comparisons.
        """
        key = (a, b, metric, place)
        if key not in self._comparisons:
            self._comparisons[key] = study.compare(self.of(place), a, b, metric, pool=True)
        return self._comparisons[key]

    def milliseconds(self, method: str, place: str) -> Estimate:
        """Return the time of one design in a case, from the pass that times each method on its own."""
        times = design_times(self.of(place))
        if not times.comparable:
            raise SystemExit(f"{place}: {times.note}")
        position = self.methods(place).index(method)
        return Estimate(*(part[:, position].item() for part in (times.value, times.low, times.high)))

    def mean_instability(self, method: str, place: str) -> tuple[Estimate, int]:
        """Return the mean of `instability` as `study table` gives it, and the number of plants in it."""
        results = pooled(self.of(place))
        cells = means(results, study.summarize(results, []), "instability", "mean", baseline=None)
        cell = (0, self.methods(place).index(method))
        return Estimate(cells.value[cell], cells.low[cell], cells.high[cell]), int(cells.plants[cell])

    def over_bound(self, method: str, metric: str, place: str) -> np.ndarray:
        """Return each design's metric over its proven lower bound. It is infinite unless the design is ok."""
        designs = self.designs(method, place)
        return np.where(designs.ok, designs[metric] / designs[f"{metric}_bound"], np.inf)

    def over_best(self, method: str, metric: str, place: str) -> np.ndarray:
        """Return, for each plant, how many times worse the method is than the best design that is ok.

        The factor is infinite if the method's own design is not ok. Plants to which the method does not
        apply, or on which no method succeeds, are left out.
        """
        results = self.of(place)
        cost = results[metric].where(study.has_status(results, "ok"))
        if direction_of(results, metric) == "larger":
            cost = 1 / cost
        best = cost.min("algorithm")
        factors = (cost.sel(algorithm=method) / best).fillna(np.inf)
        counts = is_counted(results.status.sel(algorithm=method).values)
        return factors.values[counts & best.notnull().values]
