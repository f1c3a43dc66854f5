"""Runs a small study, and the commands that read it, with every dependency at its declared lower bound."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
EXTRAS = ("s3", "slicot", "slurm")
CONFIG = """
plants = 20
metrics = "core"
keep_gains = true
methods = ["dyadic", "scipy_yt", "slicot"]
cases = [{ n = [3, 4], m = 2 }]
"""
COMMANDS = (
    "run s.toml --workers 1",
    "run s.toml --workers 1 --redo dyadic",
    "verify s.zarr",
    "status s.zarr",
    "summarize s.zarr --format csv",
    "compare s.zarr dyadic slicot",
    "replay s.zarr --case 0 --method dyadic --plant 1",
    "export s.zarr --out s.parquet",
    "export s.zarr --out s.nc",
    "report s.zarr",
    "place --help",
)

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    bounds = project["dependencies"] + [
        b for extra in EXTRAS for b in project["optional-dependencies"][extra]
    ]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, *(bound.replace(">=", "==") for bound in bounds), ROOT], check=True)
    subprocess.run([sys.executable, "-c", "import botocore.session, dask_jobqueue"], check=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_text(CONFIG, encoding="utf-8")
        for words in COMMANDS:
            command = [sys.executable, "-m", "study", *words.split()]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    print("Every command ran at the lower bounds.")
