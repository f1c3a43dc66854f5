"""The benchmarks use private modules, and no other test runs them."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "benchmarks"
LOAD = "import pathlib, runpy; print(len([runpy.run_path(str(p)) for p in pathlib.Path().rglob('*.py')]))"


def test_every_benchmark_imports():
    done = subprocess.run([sys.executable, "-c", LOAD], cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 10
