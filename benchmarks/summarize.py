"""Time and peak memory of `study summarize` over every metric of a large store.

    python benchmarks/summarize.py --cases 1 --plants 10000000

The store holds three methods and random values, about 90 bytes a design, in a temporary folder. Unix only.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

from study.base.status import Status
from study.config import load
from study.store.claim import claim
from study.store.results import Rows, Span

METHODS = ["refined", "dyadic", "output_locus"]


def fill(store: Path, cases: int, plants: int) -> None:
    sweep = {"family": "gaussian", "n": list(range(4, 4 + cases)), "m": 2}
    study = load({"name": "large", "seed": 1, "plants": plants, "methods": METHODS, "cases": [sweep]})
    rng = np.random.default_rng(1)
    with claim(store, study) as (_, results):
        for case, (start, stop) in product(range(cases), results.grid.spans(plants)):
            size = stop - start
            values = {name: np.exp(10 * rng.random(size)) for name in study.protocol.metrics}
            values["status"] = rng.integers(Status.OK, Status.UNSTABLE, size, np.int8, endpoint=True)
            values["gain_limited"] = rng.random(size) < 0.1
            span = Span(case, tuple(range(len(METHODS))), start, stop)
            results.write([Rows(span, [values] * len(METHODS), np.ones(size))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", type=int, default=1)
    parser.add_argument("--plants", type=int, default=10_000_000)
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "large.zarr")
        fill(store, args.cases, args.plants)
        start = time.perf_counter()
        command = [sys.executable, "-m", "study", "summarize", store, "--format", "csv"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{args.cases * len(METHODS) * args.plants:,} designs: {seconds:.1f} s, peak {peak / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
