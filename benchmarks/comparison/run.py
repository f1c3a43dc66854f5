"""Repeat the whole comparison with two seeds, check its claims, and write its pages.

    python benchmarks/comparison/run.py compleib.json FOLDER

The file is JSON with a list `plants`, each with `name`, `A` and `B`. The stores go into the folder, and a
second run resumes them. Leave the machine otherwise idle, since the methods are timed.
"""

import argparse
import json
from pathlib import Path
from time import monotonic

import probes
import publish
from evaluate import seed_folder
from studies import CHECK_SEED, PUBLISHED_SEED, studies

import study


def run_studies(compleib: Path, folder: Path, seed: int) -> None:
    """Run the studies and the probes of one seed, as far as the folder lacks them."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, config in studies(compleib, seed).items():
        started = monotonic()
        study.run(config, folder / f"{name}.zarr", progress=False)
        print(f"seed {seed}: {name} took {monotonic() - started:.0f} s", flush=True)

    probes_file = folder / "probes.json"
    if not probes_file.exists():
        probes_file.write_text(json.dumps(probes.measure(seed)), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("compleib", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    for seed in (PUBLISHED_SEED, CHECK_SEED):
        run_studies(args.compleib, seed_folder(args.folder, seed), seed)
    publish.measure(args.folder)
    publish.write()
    print(f"The pages are written. {args.folder / 'seeds.csv'} has their figures with both seeds.")


if __name__ == "__main__":
    main()
