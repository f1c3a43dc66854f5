"""What the templates may say: each method of `Facts` gives one figure or table from the stores, as text."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.stats import spearmanr

import study

GROWTH = [f"gaussian-n{n}-m2" for n in (4, 6, 8, 12, 16, 20)]
TYPICAL = "gaussian-n8-m2"
NEEDS = {"gain_norm_fro": 1, "stability_radius": -1, "sensitivity_peak": 1}
"""With 1 where smaller is better."""
NOT_APPLICABLE = 5
SHARED = 100
"""The first plants of a case, which every method gets."""


def digits(value: float) -> str:
    if not np.isfinite(value):
        return "-"
    if 1e-3 <= abs(value) < 1e5:
        return f"{float(f'{value:.3g}'):,g}"
    return f"{value:.1e}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def percent(rate: float) -> str:
    """Only a share of all or of none is written as 100 or 0."""
    if np.isnan(rate):
        return "-"
    return f"{100 * rate:.0f}" if rate in (0, 1) else f"{np.clip(100 * rate, 0.1, 99.9):.1f}"


def share(hits: np.ndarray) -> str:
    return percent(hits.mean() if hits.size else np.nan)


def table(corner: str, rows: Sequence[str], columns: dict[str, Callable[[str], str]]) -> str:
    lines = [[corner, *columns], ["---"] * (len(columns) + 1)]
    lines += [[f"`{row}`", *(cell(row) for cell in columns.values())] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


class Facts:
    def __init__(self, store: str, real: str) -> None:
        self.ds, self.real = (study.open_results(each).load() for each in (store, real))
        if any(study.has_status(ds, "pending").any() for ds in (self.ds, self.real)):
            raise SystemExit("a store is not finished")
        self.placing = [name for name in self.real.algorithm.values if name != "lqr"]

    def _of(self, case: str | None) -> xr.Dataset:
        """A case, all cases, or the "real" plants."""
        return self.real if case == "real" else self.ds if case is None else self.ds.sel(case=[case])

    def _outcomes(self, method: str, case: str | None) -> xr.Dataset:
        return study.summarize(self._of(case).sel(algorithm=[method]), [], pool=True).squeeze()

    def _one(self, method: str, case: str | None) -> xr.Dataset:
        """The designs that count."""
        one = self._of(case).sel(algorithm=method)
        one["ok"] = study.has_status(one, "ok")
        counted = ~study.has_status(one, "not_applicable", "uncontrollable")
        return xr.Dataset(
            {name: ("design", v.values[counted.values]) for name, v in one.items() if v.dims == counted.dims}
        )

    def holds(self, claim: bool) -> str:
        """For a statement in words: the page is not made if it has stopped being true."""
        if not claim:
            raise ValueError("this no longer holds")
        return ""

    def size(self, what: str, real: bool = False) -> str:
        return f"{(self.real if real else self.ds).sizes[what]:,}"

    def count(self, method: str, case: str | None = None) -> str:
        return f"{int(self._outcomes(method, case).counted):,}"

    def rate(self, method: str, case: str | None = None) -> float:
        return float(self._outcomes(method, case).success_rate)

    def ok(self, method: str, case: str | None = None, interval: bool = False) -> str:
        found = self._outcomes(method, case)
        rate, low, high = (float(found[f"success_rate{end}"]) for end in ("", "_low", "_high"))
        return (
            f"{percent(rate)}% [{100 * low:.1f}, {100 * high:.1f}]"
            if interval and rate == rate
            else percent(rate)
        )

    def met(self, method: str, case: str = TYPICAL) -> str:
        """The assigned poles, wherever the others are."""
        return share((self._one(method, case).pole_error <= self.ds.tolerance).values)

    def placed(self, method: str, case: str) -> str:
        one = self._one(method, case)
        return share((one.ok & (one.n_assigned == int(self.ds.n.sel(case=case)))).values)

    def _pair(self, a: str, b: str, metric: str, case: str) -> np.ndarray:
        """a over b, on the plants for which both have a gain."""
        ds = self.ds.sel(case=case)
        with np.errstate(all="ignore"):
            ratios = (ds[metric].sel(algorithm=a).values / ds[metric].sel(algorithm=b).values).ravel()
        return ratios[~np.isnan(ratios)]

    def ratio(self, a: str, b: str, metric: str, case: str = TYPICAL) -> str:
        if case == "real":
            return digits(study.compare(self.real, a, b, metric, pool=True).median_ratio.item())
        return digits(np.median(self._pair(a, b, metric, case)))

    def wins(self, a: str, b: str, metric: str, case: str = TYPICAL) -> str:
        found = study.compare(self.ds.sel(case=[case]), a, b, metric).isel(case=0)
        rate, low, high = (100 * float(found[f"win_rate{end}"]) for end in ("", "_low", "_high"))
        return f"{rate:.0f}% [{low:.0f}, {high:.0f}]"

    def median(self, method: str, metric: str, case: str = TYPICAL, plants: int | None = None) -> str:
        values = self._one(method, case)[metric].values[:plants]
        return digits(np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf)) if len(values) else np.nan)

    def ms(self, method: str, case: str = TYPICAL) -> str:
        count = self._one(method, case).sizes["design"]
        seconds = float(self.ds.design_seconds.sel(case=case, algorithm=method))
        return digits(float(f"{1e3 * seconds / count:.2g}")) if count else "-"

    def rejected(self, method: str, case: str) -> str:
        one = self._one(method, case)
        return share(
            ((one.pole_error <= self.ds.tolerance) & (one.pole_error_eig > self.ds.tolerance)).values
        )

    def _from_best(self, ds: xr.Dataset, metric: str) -> xr.DataArray:
        """How many times worse than the best design that met the same targets; NaN for one that did not."""
        cost = (ds[metric].where(study.has_status(ds, "ok")) ** NEEDS[metric]).sel(algorithm=self.placing)
        return cost / cost.min("algorithm")

    def _gap(self, method: str, metric: str, case: str) -> float:
        ds = self._of(case).isel(plant=slice(SHARED))
        gaps = study.as_metric(self._from_best(ds, metric), "smaller")
        placed = ds.status.where(study.has_status(ds, "ok"), NOT_APPLICABLE)
        one = xr.Dataset({"status": placed.sel(algorithm=[method]), "gap": gaps.sel(algorithm=[method])})
        return float(study.summarize(one, "gap", pool=True).gap_median.item())

    def gap(self, method: str, metric: str, case: str = TYPICAL) -> str:
        return digits(self._gap(method, metric, case))

    def closer(self, a: str, b: str, metric: str, case: str = TYPICAL) -> bool:
        return self._gap(a, metric, case) < self._gap(b, metric, case)

    def agreement(self, metric: str) -> str:
        """Spearman's correlation of the methods' places on random plants and on real ones."""
        if metric == "success":
            pairs = [(self.rate(m), self.rate(m, "real")) for m in self.placing if m != "scipy_knv"]
        else:
            pairs = [(self._gap(m, metric, TYPICAL), self._gap(m, metric, "real")) for m in self.placing]
        return f"{spearmanr(pairs, nan_policy='omit').statistic:.2f}"

    def success_table(self, *cases: str) -> str:
        def heading(case: str) -> str:
            return (
                f"n = {int(self.ds.n.sel(case=case))}"
                if case in GROWTH
                else f"`{case.replace('-n8-m2', '')}`"
            )

        columns = {heading(case): lambda m, case=case: self.ok(m, case) for case in cases}
        counts = {"Plants": lambda m: max((self.count(m, case) for case in cases), key=len)}
        return table("Method", self.placing, counts | columns)

    def gap_table(self) -> str:
        columns = {"Condition": lambda m: self.median(m, "cond_frobenius", plants=SHARED)}
        for title, metric in zip(("Gain", "Stability radius", "Sensitivity peak"), NEEDS, strict=True):
            columns[title] = lambda m, metric=metric: self.gap(m, metric)
        return table("Method", [m for m in self.placing if m != "scipy_knv"], columns | {"ms": self.ms})

    def real_table(self) -> str:
        columns = {"Plants": lambda m: self.count(m, "real"), "Success": lambda m: self.ok(m, "real", True)}
        for title, metric in zip(("Gain", "Stability radius", "Sensitivity peak"), NEEDS, strict=True):
            columns[title] = lambda m, metric=metric: self.gap(m, metric, "real")
        return table("Method", self.placing, columns)

    def output_table(self, cell: str, *sizes: tuple[int, int]) -> str:
        def assigned(method: str, case: str) -> str:
            one = self._one(method, case)
            return f"{float(one.n_assigned.mean()):.1f}" if one.sizes["design"] else "-"

        methods = [name for name in self.ds.algorithm.values if name.startswith("output")]
        show = {"ok": self.ok, "assigned": assigned, "ms": self.ms}[cell]
        columns = {f"{n}, {m}": lambda name, n=n, m=m: show(name, f"gaussian-n{n}-m{m}") for n, m in sizes}
        return table("n, m = p", methods, columns)

    def figures(self, folder: str) -> None:
        drawn = [
            "robust",
            "knv",
            "slicot",
            "sylvester",
            "companion_separate",
            "hessenberg",
            "refined",
            "dyadic",
        ]
        growth = self.ds.sel(case=GROWTH, algorithm=drawn)
        study.plot.against_n(growth, "pole_error").savefig(f"{folder}/pole_error.png", dpi=150)
        few = growth.sel(algorithm=["robust", "refined", "dyadic"])
        study.plot.eigvals_error(few).savefig(f"{folder}/eigvals.png", dpi=150)
