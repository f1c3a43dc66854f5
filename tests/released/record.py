"""Records what a release offers, for the tests beside this file. Run it with that release installed:

    python tests/released/record.py format1

A record never changes afterwards. A later release adds its own.
"""

import inspect
import json
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import typer

import study
from study.cli import app

HERE = Path(__file__).parent
PLANT = {
    "A": [[0, 1, 0], [0, 0, 1], [-2, -1, 0.5]],
    "B": [[0, 1], [1, 0], [1, 1]],
    "C": [[1, 0, 0], [0, 1, 1]],
    "poles": [-1, "-2+1j", "-2-1j"],
}


def damper(A, B, poles, strength=1.0):
    """Gives each status that a function can, by arithmetic that is exact on every machine."""
    if len(A) == 3:
        raise NotImplementedError("three states")
    if A[0, 0] > 0.3:
        raise ValueError("too unstable")
    return strength * B.T


CONFIG = {
    "name": "released",
    "seed": 11,
    "plants": 6,
    "metrics": "all",
    "keep_gains": True,
    "methods": [
        *("robust", "refined", "dyadic", "output_locus", "bass_gura", "companion", "model_following"),
        *("lqr", "output_dyadic", "output_complete", "scipy_yt", damper),
        {"name": "dyadic", "label": "random", "q": "random", "plants": 4},
    ],
    "cases": [
        {"family": "gaussian", "n": 4, "m": 2, "problem": ["feedback", "observer", "compensator"]},
        {"family": "gaussian", "n": 4, "m": 2, "p": 1, "problem": "integral"},
        {"family": "cascade", "n": 5, "m": 2, "poles": "deadbeat", "timebase": "discrete"},
        {"family": "file", "path": "rig.json", "uncertainty": 0.1},
    ],
}
COMMANDS = {
    "status": "status s.zarr --json",
    "verify": "verify s.zarr --json --sample 3",
    "replay": "replay s.zarr --case 0 --method refined --plant 1 --json",
    "summarize": "summarize s.zarr --format json",
    "compare": "compare s.zarr refined dyadic --format json",
    "rank": "rank s.zarr --format json",
    "place": "place rig.json --json",
}


def signatures():
    """For each public callable, the name, kind and default of each parameter."""
    found = {name: getattr(study, name) for name in study.__all__}
    found |= {f"plot.{name}": getattr(study.plot, name) for name in study.plot.__all__}
    return {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        ]
        for name, value in found.items()
        if inspect.isfunction(value)
    }


def flags():
    """For each command, its arguments in order and its options, each with whether it is required."""
    return {
        name: {
            "arguments": [p.required for p in command.params if p.param_type_name == "argument"],
            "options": {
                flag: p.required for p in command.params if p.param_type_name == "option" for flag in p.opts
            },
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def paths(value, prefix=""):
    """Every key of a JSON value, with the keys above it."""
    if isinstance(value, list):
        return {path for item in value for path in paths(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {path for key, item in value.items() for path in (prefix + key, *paths(item, f"{prefix}{key}."))}


def json_keys(folder):
    """`folder` holds the store, as s.zarr."""
    Path(folder, "rig.json").write_text(json.dumps(PLANT))
    found = {}
    for name, words in COMMANDS.items():
        command = [sys.executable, "-m", "study", *words.split()]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        found[name] = sorted(paths(json.loads(done.stdout)))
    return found


def config_in(folder):
    Path(folder, "rig.json").write_text(json.dumps(PLANT))
    *drawn, file = CONFIG["cases"]
    return CONFIG | {"cases": [*drawn, file | {"path": str(Path(folder, "rig.json"))}]}


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def record(name):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "s.zarr")
        ds = study.run(config_in(folder), store, workers=1).load()
        with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
            archive.add(store, store.name, filter=_anonymous)
        values = {key: np.array(variable.values.tolist()) for key, variable in ds.variables.items()}
        np.savez_compressed(HERE / f"{name}.npz", **values)
        design = study.place([[0, 1], [0, 0]], [0, 1], [-1, -2])
        interface = {
            "names": study.__all__,
            "design": [key for key in dir(design) if not key.startswith("_")],
            "signatures": signatures(),
            "flags": flags(),
            "json": json_keys(folder),
            "dimensions": {key: variable.dims for key, variable in ds.variables.items()},
            "attributes": ds.attrs,
        }
    sections = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in interface.items())
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    record(sys.argv[1])
