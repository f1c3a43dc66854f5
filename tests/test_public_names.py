"""What editors, terminals and notebooks see of the package."""

import base64
import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import xarray as xr
from IPython.core.formatters import DisplayFormatter
from matplotlib.image import imread

import study

PLANT = [[0, 1], [0, 0]], [0, 1]
SCRIPT = """\
import study
reveal_type(study.place([[0]], [1], [-1]))
study.plcae
study.run("quickstart", plant=3)
study.plot.against_m
study.__version__.upper()
"""


def test_a_type_checker_sees_the_real_signatures(tmp_path):
    (tmp_path / "use.py").write_text(SCRIPT)
    options = ["--follow-imports=silent", "--no-site-packages", "--cache-dir", tmp_path / "cache"]
    command = [sys.executable, "-m", "mypy", *options, "--config-file=", tmp_path / "use.py"]
    said = subprocess.run(command, cwd=Path(study.__file__).parents[1], capture_output=True, text=True).stdout
    by_line = {int(line.split(":")[1]): line for line in reversed(said.splitlines()) if "use.py:" in line}
    assert sorted(by_line) == [2, 3, 4, 5], said
    assert "result.Design" in by_line[2] and "plcae" in by_line[3] and '"plant"' in by_line[4]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, study; print({'numpy', 'numba', 'dask', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_design_reads_well_and_computes_no_metric_for_it():
    design = study.place(*PLANT, [-1, -2])
    assert repr(design).splitlines() == [
        "Design by robust for a plant with n = 2, m = 1",
        "  status   ok",
        "  gain     [[2. 3.]]",
        "  targets  [-1. -2.]",
        "  poles    [-1. -2.]",
    ]
    assert "[[2. 3.]]" in DisplayFormatter().format(design)[0]["text/html"]
    assert "metrics" not in vars(design)


def test_a_stack_of_designs_shows_its_counts():
    designs = study.place([PLANT[0], PLANT[0], np.zeros((2, 2))], PLANT[1], [-1, -2])
    assert "2 ok, 1 uncontrollable" in repr(designs)


def test_a_notebook_shows_a_figure_without_a_magic_command():
    ds = xr.Dataset(
        {"status": (("case", "algorithm", "plant"), [[[1, 2]]])}, {"case": ["c"], "algorithm": ["a"]}
    )
    shown, _ = DisplayFormatter().format(study.plot.status_shares(ds))
    image = shown["image/png"]
    assert imread(io.BytesIO(image if isinstance(image, bytes) else base64.b64decode(image))).std() > 0
