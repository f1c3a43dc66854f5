"""What a user writes today: a Python loop over python-control and NumPy, one plant at a time."""

import time
import warnings

import control
import numpy as np
from scipy.optimize import linear_sum_assignment
from slycot.exceptions import SlycotResultWarning

from study.base.plants import Array, Plants

# A misused place_varga misses by the size of the poles, which rounding does only at a much larger n.
WRONG_GAIN_ERROR = 0.1


def measure(A: Array, B: Array, targets: Array, standard: bool) -> dict[str, float]:
    K = control.place_varga(A, B, targets)
    F = A - B @ K
    poles, vectors = np.linalg.eig(F)
    distances = np.abs(targets[:, None] - poles)
    found = {
        "pole_error": distances[linear_sum_assignment(distances)].max() / np.abs(targets).max(),
        "cond_eigenvectors": np.linalg.cond(vectors),
        "gain_norm_2": np.linalg.norm(K, 2),
        "gain_norm_fro": np.linalg.norm(K),
    }
    if standard:
        n, m = B.shape
        found["stability_margin"] = -np.linalg.eigvals(F).real.max()
        found["stability_radius"] = 1 / control.linfnorm(control.ss(F, np.eye(n), np.eye(n), 0))[0]
        found["sensitivity_peak"] = control.linfnorm(control.ss(F, B, -K, np.eye(m)))[0]
    return found


def designs_per_second(plants: Plants, targets: Array, standard: bool) -> float:
    # SLICOT warns of every large gain, and printing that would be charged to it.
    warnings.simplefilter("ignore", SlycotResultWarning)
    # place_varga needs each complex pole next to its conjugate.
    targets = np.take_along_axis(targets, np.lexsort((targets.real, np.abs(targets.imag))), axis=1)
    measure(plants.A[0], plants.B[0], targets[0], standard)
    start = time.perf_counter()
    rows = [measure(A, B, poles, standard) for A, B, poles in zip(plants.A, plants.B, targets, strict=True)]
    seconds = time.perf_counter() - start
    if np.median([row["pole_error"] for row in rows]) > WRONG_GAIN_ERROR:
        raise RuntimeError("the baseline did not place its poles, so its time means nothing")
    return len(rows) / seconds
