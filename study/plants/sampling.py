"""From continuous to discrete time, for families whose meaning depends on the timebase."""

import numpy as np

from study.base.plants import Array
from study.linalg.dense.algebra import solve
from study.plants.interface import Matrices


def midpoint_rule(options: object, A: Array, B: Array, C: Array) -> Matrices:
    """One step of length 1 with the input held. A pole s becomes (2 + s) / (2 - s), stable just if s is."""
    n = A.shape[1]
    step = solve(np.eye(n) - A / 2, np.concatenate([A, B], axis=2))
    return step[:, :, :n] + np.eye(n), np.ascontiguousarray(step[:, :, n:]), C
