"""Time and peak memory of `study export` in each format, beside loading the store and saving with pandas.

    python benchmarks/export.py --plants 1000000

The store is that of summarize.py. Times are of the processor, start-up included. Unix only.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from summarize import METHODS, fill

PEER = "import sys, xarray; xarray.open_zarr(sys.argv[1]).to_dataframe().to_csv(sys.argv[2])"


def measure(*arguments: str) -> tuple[float, float]:
    """Seconds and megabytes of one Python process."""
    _, code, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ), 0)
    if code:
        sys.exit(f"failed: {' '.join(arguments)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--plants", type=int, default=1_000_000)
    parser.add_argument("--no-peer", action="store_true", help="skip pandas, which holds all rows in memory")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/large.zarr"
        fill(Path(store), 1, len(METHODS), args.plants)
        print(f"{len(METHODS) * args.plants:,} designs")
        runs = {f"d.{end}": ["-m", "study", "export", store, "--out"] for end in ("csv", "parquet", "nc")}
        if not args.no_peer:
            runs["pandas.csv"] = ["-c", PEER, store]
        for name, arguments in runs.items():
            out = Path(folder, name)
            seconds, peak = measure(*arguments, str(out))
            print(f"{name:<11}{seconds:6.1f} s, peak {peak:,.0f} MB, file {out.stat().st_size / 1e6:,.0f} MB")
            out.unlink()


if __name__ == "__main__":
    main()
