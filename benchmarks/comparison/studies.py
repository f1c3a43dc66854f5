"""The studies behind the comparison.

The main study is the bundled config `comparison`, without the methods that have a study of their own here.
All the studies of one run share a seed, so a case has the same plants in each of them.
"""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from study.design.protocol import Protocol
from study.plants.patterns.radius import CircleOptions, RadiusOptions

Config = dict[str, Any]

BUNDLED: Config = tomllib.loads(
    (Path(__file__).resolve().parents[2] / "configs" / "comparison.toml").read_text(encoding="utf-8")
)
PUBLISHED_SEED: int = BUNDLED["seed"]
CHECK_SEED = 3
"""The seed with which every claim is checked again. The objective `h2` was tuned with neither seed."""

TOLERANCE = Protocol.tolerance
"""The largest pole error of a success. No study here changes the default."""
TYPICAL = {"n": 8, "m": 2}
PATTERNS = ["circle", "mixed", "shifted", "real"]
"""The pole patterns of the main study, from the easiest to the hardest."""
SIZES = [4, 6, 8, 12, 16, 20, 30]
"""The numbers of states of the main study. The bundled config lacks the last, which is slow."""
LARGEST_PLANTS = 100
"""The number of plants in the cases of the last size."""
DEFAULT_RADIUS = RadiusOptions().radius
CIRCLE_RADIUS = CircleOptions().radius
RADII = [0.5, 1, DEFAULT_RADIUS, 2.5, 5]
REPEATS = {
    "twice": {"poles": {"pattern": "repeated", "multiplicity": 2}},
    "four-times": {"poles": {"pattern": "repeated", "multiplicity": 4}},
    "deadbeat": {"poles": "deadbeat", "timebase": "discrete"},
}
UNCERTAINTY = 0.1
"""The largest relative error of an entry of A or B in the studies of instability."""
TRIES = [4, 16, 64, 300, 1000]
"""The numbers of first stages that `output_locus` tries in its race with `output_complete`."""
LOCUS_POLES = ["-0.38822856765378116±1.4488887394336025j", -0.75, -1.5]
"""The four poles that `output_locus` chooses from the eight of `mixed`."""
OUTPUT_SIZES = [(4, 2), (6, 2), (8, 2), (6, 3), (8, 3), (8, 4)]
MOST_BENCHMARK_STATES = 30
MOST_UNCERTAIN_STATES = 12

FORMULAS = ["refined", "dyadic", "companion_separate"]
BASELINES = ["knv_balanced", "scipy_yt", "schur", "slicot"]
OURS = ["robust", "robust_h2"]
HEADLINE = [*FORMULAS, *BASELINES, *OURS]
"""The methods in the figures."""
OBJECTIVES = ["robust_gain", "robust_radius", "robust_peak"]
THOROUGH = [f"{label}_thorough" for label in OBJECTIVES]
DISTINCT = [
    *["refined", "refined_best", "dyadic", "dyadic_best", "companion", "companion_separate"],
    *["sylvester", "knv_balanced", "scipy_yt", "schur", "slicot", *OURS, *OBJECTIVES],
]
"""The methods of pole placement by state feedback, without those whose gain is nearly always another's."""


def _bundled_methods() -> dict[str, Config]:
    """Return the methods of the bundled config by their labels."""
    methods = {}
    for entry in BUNDLED["methods"]:
        table = {"name": entry} if isinstance(entry, str) else entry
        methods[table.get("label", table["name"])] = table
    return methods


def _further_methods() -> dict[str, Config]:
    """Return the variants that only the smaller studies use, by their labels."""
    variants = {
        "robust_instability": {"name": "robust", "objective": "instability", "uncertainty": UNCERTAINTY},
        "refined_swapped": {"name": "refined", "input_order": [1, 0]},
    }
    for quick, thorough in zip(OBJECTIVES, THOROUGH, strict=True):
        variants[thorough] = BUNDLED_METHODS[quick] | {"search": "thorough"}
    for tries in TRIES:
        variants[f"tries_{tries}"] = {"name": "output_locus", "first_stage": "best", "tries": tries}
    return {label: table | {"label": label} for label, table in variants.items()}


BUNDLED_METHODS = _bundled_methods()
METHODS = BUNDLED_METHODS | _further_methods()
OUTPUT = [label for label in BUNDLED_METHODS if label.startswith("output")]
STATE = [label for label in BUNDLED_METHODS if label not in OUTPUT]


def studies(compleib: Path, seed: int) -> dict[str, Config]:
    """Return the config of each study by its name.

    The file `compleib` is JSON with a list `plants`, each with `name`, `A` and `B`.
    """
    configs = {"main": _main_study(), **_gaussian_studies(), **_output_studies()}
    configs |= _benchmark_studies(compleib)
    return {name: config | {"name": name, "seed": seed} for name, config in configs.items()}


def _main_study() -> Config:
    """Return the study of the state-feedback methods over sizes, pole patterns and families."""
    too_slow = [*OBJECTIVES, "scipy_yt_balanced"]
    largest = {"n": SIZES[-1], "m": 2, "plants": LARGEST_PLANTS}
    large_cases = [
        largest | {"poles": ["mixed", "real", "shifted"]},
        largest | {"poles": "circle", "timebase": "discrete"},
    ]
    methods = [METHODS[label] for label in STATE if label not in too_slow]
    return BUNDLED | {"methods": methods, "cases": [*BUNDLED["cases"], *large_cases]}


def _gaussian_studies() -> dict[str, Config]:
    """Return the smaller studies of state feedback on random plants."""
    bounds = ["gain_norm_fro_bound", "cond_frobenius_bound"]
    patterns = [TYPICAL | {"label": pattern, "poles": pattern} for pattern in ("mixed", "real")]
    sizes = [{"n": [4, 8, 12], "m": 2}, {"n": 12, "m": 4}]
    radii = [TYPICAL | {"label": f"r{r}", "poles": {"pattern": "mixed", "radius": r}} for r in RADII]
    repeats = [TYPICAL | case | {"label": label} for label, case in REPEATS.items()]
    hardness = [
        {"n": 12, "m": 2, "label": "circle", "poles": "circle", "timebase": "discrete"},
        *({"n": 12, "m": 2, "label": pattern, "poles": pattern} for pattern in PATTERNS[1:]),
    ]
    cascade = ["refined", "refined_swapped", "dyadic", "slicot"]
    return {
        "hardness": _study(["robust"], hardness, 200, ["core", "cond_frobenius_bound"]),
        "best": _study([*DISTINCT, *THOROUGH], patterns, 300, ["standard", "departure", *bounds]),
        "bounds": _study(["robust", "robust_gain", "robust_gain_thorough"], sizes, 300, ["core", *bounds]),
        "radii": _study([*HEADLINE, "robust_gain_thorough"], radii, 300, ["standard", "gain_norm_fro_bound"]),
        "repeats": _study([*HEADLINE, *OBJECTIVES, *THOROUGH], repeats, 200, ["standard"]),
        "uncertain": _study(
            [*DISTINCT, "lqr", "robust_instability"], [TYPICAL], 200, ["core", "instability"]
        ),
        "cascade": _study(cascade, [TYPICAL | {"family": "cascade"}], 1000, ["core"]),
    }


def _output_studies() -> dict[str, Config]:
    """Return the studies of output feedback. All the methods of a study get the same number of plants."""
    racers = ["output_locus", *(f"tries_{tries}" for tries in TRIES), "output_complete_limited"]
    race_cases = [
        {"n": 8, "m": 3, "label": "four", "poles": LOCUS_POLES},
        {"n": 8, "m": 3, "label": "other-four", "poles": {"pattern": "mixed", "count": 4}},
    ]
    cases = [{"n": n, "m": m} for n, m in OUTPUT_SIZES]
    cases.append(TYPICAL | {"family": "noncyclic"})
    return {
        "race": _study(racers, race_cases, 500, ["core"]),
        "output": _study(OUTPUT, cases, 1000, ["core"]),
    }


def _benchmark_studies(compleib: Path) -> dict[str, Config]:
    """Return the studies of the benchmark plants, in which each plant is a case."""
    shifted = distinct_benchmark_plants(compleib)
    butterworth = [case | {"poles": _butterworth_for(case["A"])} for case in shifted]
    small = [case for case in shifted if len(case["A"]) <= MOST_UNCERTAIN_STATES]
    methods = [*DISTINCT, "knv", "scipy_yt_balanced", "slicot_balanced", "robust_gain_thorough"]
    return {
        "benchmark_shifted": _study(methods, shifted, 1, ["standard"]),
        "benchmark_butterworth": _study(methods, butterworth, 1, ["standard"]),
        "benchmark_uncertain": _study(
            [*DISTINCT, "lqr", "robust_instability"], small, 1, ["core", "instability"]
        ),
    }


def distinct_benchmark_plants(compleib: Path) -> list[Config]:
    """Return a case for each pair (A, B) with several inputs.

    Some models differ only in their outputs. For state feedback they are one plant, so the first stands for
    all of them.
    """
    cases: dict[tuple[Any, ...], Config] = {}
    for plant in json.loads(compleib.read_text(encoding="utf-8"))["plants"]:
        A = np.array(plant["A"], float)
        B = np.array(plant["B"], float)
        n, m = B.shape
        if m > 1 and n <= MOST_BENCHMARK_STATES:
            pair = (n, m, *A.flat, *B.flat)
            cases.setdefault(pair, {"label": plant["name"], "A": plant["A"], "B": plant["B"]})
    return list(cases.values())


def _butterworth_for(A: list[list[float]]) -> Config:
    """Return Butterworth poles whose radius is the median modulus of the plant's own poles."""
    # Two digits make the radius the same on every machine.
    radius = float(f"{np.median(np.abs(np.linalg.eigvals(A))):.2g}")
    if radius <= 1e-3:  # Most of the poles are integrators, which have no time scale.
        radius = 1.0
    return {"pattern": "butterworth", "radius": radius}


def _study(labels: list[str], cases: list[Config], plants: int, metrics: list[str]) -> Config:
    """Return a study in which every method gets all the plants."""
    methods = [{key: value for key, value in METHODS[label].items() if key != "plants"} for label in labels]
    return {
        "plants": plants,
        "metrics": metrics,
        "perturbation": {"size": UNCERTAINTY, "trials": 1000},
        "methods": methods,
        "cases": cases,
    }
