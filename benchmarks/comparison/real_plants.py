"""The state-feedback methods of the comparison on real plants, every pole moved by the `shifted` pattern.

    python benchmarks/comparison/real_plants.py compleib.json real.zarr

The file is JSON with a list `plants`, each with `name`, `A` and `B`. Those with several inputs and up to 30
states are taken.
"""

import json
import sys
import tomllib
from pathlib import Path

import study

MOST_STATES = 30

if __name__ == "__main__":
    file, store = sys.argv[1:]
    config = tomllib.loads((Path(__file__).parents[2] / "configs" / "comparison.toml").read_text())
    methods = [each if isinstance(each, dict) else {"name": each} for each in config["methods"]]
    config["methods"] = [each for each in methods if not each["name"].startswith("output")]
    config["cases"] = [
        {"label": plant["name"], "A": plant["A"], "B": plant["B"]}
        for plant in json.loads(Path(file).read_text())["plants"]
        if len(plant["B"][0]) > 1 and len(plant["A"]) <= MOST_STATES
    ]
    study.run(config | {"name": "real"}, store, plants=1)
