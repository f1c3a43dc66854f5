"""The tables and figures of docs/results.md, from the store that `study run comparison` writes.

python benchmarks/published.py comparison.zarr docs/figures
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import study

GROWTH = [f"gaussian-n{n}-m2" for n in (4, 6, 8, 12, 16, 20)]
TYPICAL = "gaussian-n8-m2"
OUTPUT = ["output_complete", "output_locus", "output_dyadic"]
DRAWN = [
    "robust",
    "slicot",
    "scipy_yt",
    "companion_separate",
    "companion",
    "refined",
    "dyadic",
    "dyadic_random_q",
]
PAIRS = [
    ("refined", "dyadic", "pole_error"),
    ("refined", "dyadic", "gain_norm_2"),
    ("refined", "companion", "gain_norm_2"),
    ("dyadic", "companion", "pole_error"),
    ("dyadic", "companion", "gain_norm_2"),
    ("robust", "scipy_yt", "cond_frobenius"),
    ("robust", "slicot", "cond_frobenius"),
    ("robust", "slicot", "gain_norm_2"),
    ("output_locus", "output_dyadic", "stability_margin"),
]
PAIRED_ON = ["gaussian-n4-m2", "gaussian-n6-m3", TYPICAL, "cascade-n8-m2"]


def table(title: str, rows: list[str], columns: list[str], cell: Callable[[str, str], str]) -> None:
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in rows:
        print(f"| `{row}` | {' | '.join(cell(row, column) for column in columns)} |")


def interval(one: xr.Dataset, name: str, form: str, factor: float = 1.0) -> str:
    value, low, high = (factor * float(one[name + suffix]) for suffix in ("", "_low", "_high"))
    return "-" if np.isnan(value) else f"{value:{form}} [{low:{form}}, {high:{form}}]"


def tables(ds: xr.Dataset) -> None:
    summary = study.summarize(ds)
    state = [name for name in ds.algorithm.values if name not in [*OUTPUT, "lqr"]]
    others = [case for case in ds.case.values if case not in GROWTH]

    def success(method: str, case: str) -> str:
        return interval(summary.sel(case=case, algorithm=method), "success_rate", ".1f", 100)

    def median(method: str, metric: str) -> str:
        return interval(summary.sel(case=TYPICAL, algorithm=method), f"{metric}_median", ".3g")

    def output(case: str, method: str) -> str:
        one = summary.sel(case=case, algorithm=method)
        assigned = "-".join(
            dict.fromkeys(f"{float(one[end]):.0f}" for end in ("assigned_min", "assigned_max"))
        )
        return f"{success(method, case)}; {assigned}; {100 * float(one.gain_limited_rate):.0f}%"

    def misled(method: str, case: str) -> str:
        one = ds[["pole_error", "pole_error_eig"]].sel(case=case, algorithm=method).dropna("plant").load()
        true, seen = one.pole_error.values, one.pole_error_eig.values
        rejected = np.mean((true <= ds.tolerance) & (seen > ds.tolerance))
        return f"{np.median(true):.0e} / {np.median(seen):.0e} / {rejected:.0%}"

    def paired(row: str, case: str) -> str:
        one = study.compare(ds.sel(case=[case]), *row.split()).isel(case=0)
        return f"{interval(one, 'win_rate', '.1f', 100)}; {interval(one, 'median_ratio', '.3g')}"

    def microseconds(method: str, case: str) -> str:
        counted = float(summary.counted.sel(case=case, algorithm=method))
        return (
            f"{1e6 * float(ds.design_seconds.sel(case=case, algorithm=method)) / counted:.1f}"
            if counted
            else "-"
        )

    table("Success, %", state, GROWTH, success)
    table("Success on the other cases, %", others, state, lambda case, method: success(method, case))
    metrics = ["pole_error", "cond_frobenius", "gain_norm_2", "stability_radius", "sensitivity_peak"]
    table(f"Medians on {TYPICAL}", [*state, "lqr"], metrics, median)
    table("Output feedback: success; poles assigned; at the gain limit", list(ds.case.values), OUTPUT, output)
    table("Median true error / by eigvals / wrongly rejected", DRAWN, GROWTH[2:], misled)
    table("Win rate, %; median ratio", [" ".join(pair) for pair in PAIRS], PAIRED_ON, paired)
    table("Microseconds in the method", list(ds.algorithm.values), [TYPICAL, GROWTH[4]], microseconds)


def figures(ds: xr.Dataset, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    growth, typical = ds.sel(case=GROWTH, algorithm=DRAWN), ds.sel(case=[TYPICAL], algorithm=[*DRAWN, "lqr"])
    drawn = {
        "pole_error": study.plot.against_n(growth, "pole_error"),
        "eigvals": study.plot.eigvals_error(growth.sel(algorithm=["robust", "refined", "dyadic_random_q"])),
        "gain_robustness": study.plot.gain_robustness(typical),
    }
    for name, figure in drawn.items():
        figure.savefig(folder / f"{name}.png", dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("store")
    parser.add_argument("figures", type=Path)
    args = parser.parse_args()
    ds = study.open_results(args.store)
    tables(ds)
    figures(ds, args.figures)


if __name__ == "__main__":
    main()
