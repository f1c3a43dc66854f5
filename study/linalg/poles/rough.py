"""The poles of closed loops in doubles, for when they have moved far and a few digits of that will do."""

import numpy as np

from study.base.plants import Array
from study.linalg.dense.hessenberg import characteristic_polynomial
from study.linalg.poles.graded import grade
from study.linalg.poles.large import ROUNDING
from study.linalg.poles.roots import polish
from study.linalg.poles.spectrum import root_errors, start_from
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import stacked
from study.linalg.simd.lanes import lanes, wide
from study.linalg.simd.packs import load, load_wide, store, zeros

_LAST_STEP = 1e-4


@stacked
def rough_poles(A: Array, B: Array, feedback: Array, guesses: Array) -> tuple[Array, Array]:
    """The eigenvalues (N, n) of A - B feedback, and the sum of their estimated errors (N,).

    The estimate comes from the transposed loop, changed by the rounding that forming it may have caused.
    """
    count, n = guesses.shape
    poles, errors = np.empty((count, n), np.complex128), np.empty(count)
    z, witness, no_ports = zeros((n,), lanes(0j)), zeros((n, n), lanes(0.0)), zeros((0, n), wide(0.0))
    for first in range(0, count, WIDTH):
        F, unit = load(A, first), start_from(load(guesses, first), z)
        _, top, others = grade(F, load(B, first), load_wide(feedback, first), no_ports)
        shrink = 1.0 / unit
        for i in range(n):
            change = (others if i else top) * shrink * (ROUNDING / n)
            for j in range(n):
                F[i, j] *= shrink
                witness[j, i] = F[i, j] + change * ((7 * i * i + 3 * j * j + i * j + i) % 5 - 1.9)
        polish(characteristic_polynomial(F), z, _LAST_STEP, ROUNDING)
        each, total = root_errors(characteristic_polynomial(witness), z, ROUNDING)[0], lanes(0.0)
        for i in range(n):
            z[i], total = z[i] * unit, total + each[i]
        store(poles, first, z)
        store(errors, first, total * unit)
    return poles, errors
