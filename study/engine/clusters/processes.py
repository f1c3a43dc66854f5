"""How the engine starts a process of its own."""

import os
import subprocess
import sys
from typing import IO, Any

ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}


def start_module(module: str, *arguments: str, **streams: Any) -> "subprocess.Popen[bytes]":
    """It is no multiprocessing child, so it never imports the user's script. It must end with its input."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        # This pipe closes however the parent ends.
        stdin=subprocess.PIPE,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        # Ctrl-C is for the client alone, which stops its helpers after it has saved.
        start_new_session=True,
        **streams,
    )


def last_words(log: IO[bytes]) -> str:
    log.seek(0)
    return log.read().decode(errors="replace").strip().rpartition("\n")[2] or "it gave no reason"
