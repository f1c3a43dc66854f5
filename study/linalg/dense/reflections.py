"""Householder reflections H = I - 2 v v^T / (v^T v), applied without forming H."""

import numpy as np

from study.base.plants import Array
from study.linalg.simd.jit import stacked


@stacked
def reflected(X: Array, v: Array, both_sides: bool) -> Array:
    """H X for X (N, n, k) and v (N, n), or H X H for a square X."""
    count, n, k = X.shape
    out = np.empty(X.shape)
    for plant in range(count):
        length = 0.0
        for i in range(n):
            length += v[plant, i] * v[plant, i]
        factor = 2.0 / length
        for j in range(k):
            along = 0.0
            for i in range(n):
                along += v[plant, i] * X[plant, i, j]
            for i in range(n):
                out[plant, i, j] = X[plant, i, j] - factor * along * v[plant, i]
        for i in range(n if both_sides else 0):
            along = 0.0
            for j in range(n):
                along += v[plant, j] * out[plant, i, j]
            for j in range(n):
                out[plant, i, j] -= factor * along * v[plant, j]
    return out
