"""The benchmarks use private modules, and no other test runs them."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parents[1] / "benchmarks"
# As when Python runs a script, each finds its neighbours.
LOAD = """
import pathlib, runpy, sys
paths = list(pathlib.Path().rglob("*.py"))
sys.path[:0] = {str(path.parent) for path in paths}
print(len([runpy.run_path(str(path)) for path in paths]))
"""


def test_every_benchmark_imports():
    done = subprocess.run([sys.executable, "-c", LOAD], cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 10
