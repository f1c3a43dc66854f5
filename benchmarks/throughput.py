"""Designs per second per core through `study run`, as a ratio to the baseline loop on the same core.

    python benchmarks/throughput.py --sizes 4,2 8,2 16,4 --metrics core standard

Start-up is taken out by timing a small study and a large one and dividing the differences. Where the system
allows, the client, scheduler and worker all share one core. Needs the `test` extra.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

CONFIG = """
name = "throughput"
seed = 1
plants = 1
metrics = "{metrics}"
methods = {methods}

[[cases]]
family = "gaussian"
n = {n}
m = {m}
poles = {{ pattern = "butterworth", radius = 1.5 }}
"""
SMALL = 1000
BASELINE_PLANTS = 2000


def time_run(config: Path, plants: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "study", "run", config, "--workers", "1", "--plants", str(plants)]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.perf_counter() - start


def plants_to_last(config: Path, seconds: float) -> int:
    """About how many plants keep a run busy for `seconds` beyond its start-up."""
    time_run(config, SMALL)  # Fills the cache of compiled kernels.
    start_up, plants = time_run(config, SMALL), 10 * SMALL
    while (busy := time_run(config, plants) - start_up) < seconds / 4:
        plants *= 4
    return max(2 * SMALL, round(plants * seconds / busy))


def compare(
    config: Path, standard: bool, seconds: float, repeats: int
) -> tuple[int, list[float], list[float]]:
    """The large study's plants, then our rate and the baseline's in each repeat."""
    # Imported only once `main` has limited the threads of BLAS.
    import baseline

    from study.config import load
    from study.design.ensemble import draw

    study = load(config)
    plants, targets, _ = draw(study.cases[0], study.protocol.seed, 0, BASELINE_PLANTS)
    large = plants_to_last(config, seconds)
    designs = (large - SMALL) * len(study.contenders)
    ours, theirs = [], []
    for _ in range(repeats):
        ours.append(designs / (time_run(config, large) - time_run(config, SMALL)))
        theirs.append(baseline.designs_per_second(plants, targets, standard))
    return large, ours, theirs


def size(text: str) -> tuple[int, int]:
    n, m = text.split(",")
    return int(n), int(m)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", nargs="+", type=size, default=[(8, 2)], metavar="N,M")
    parser.add_argument("--metrics", nargs="+", choices=["core", "standard"], default=["core"])
    parser.add_argument("--methods", nargs="+", default=["refined", "dyadic"])
    parser.add_argument("--seconds", type=float, default=15, help="work in the large study (default 15)")
    parser.add_argument("--repeats", type=int, default=3, help="the median is reported (default 3)")
    args = parser.parse_args()

    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    print(f"Designs per second on one core: {', '.join(args.methods)}")
    print("metrics    n  m     plants  study run  baseline  ratio  range")
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "throughput.toml")
        for metrics, (n, m) in product(args.metrics, args.sizes):
            config.write_text(CONFIG.format(metrics=metrics, methods=args.methods, n=n, m=m))
            plants, ours, theirs = compare(config, metrics == "standard", args.seconds, args.repeats)
            ratios = [a / b for a, b in zip(ours, theirs, strict=True)]
            print(
                f"{metrics:8} {n:3} {m:2} {plants:10,} {statistics.median(ours):10,.0f} "
                f"{statistics.median(theirs):9,.0f} {statistics.median(ratios):6.1f}  "
                f"{min(ratios):.1f} to {max(ratios):.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
