"""Output energy of a stable loop, from its observability Gramian, in wide arithmetic."""

import numpy as np

from study.base.plants import Array
from study.linalg.dense.matrix import (
    add_multiple,
    frobenius,
    narrowed,
    product,
    scaled,
    solve_in_place,
    transposed,
    wide_identity,
)
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import stacked
from study.linalg.simd.lanes import lanes, narrow, some, where
from study.linalg.simd.packs import load, load_wide, store, zeros

_MAX_DOUBLINGS = 64  # 2^64 steps outlast any pole that doubles can tell from the boundary.
_DECAYED = 1e-8  # The terms still to come are of the order of its square.


@stacked
def output_energies(F: Array, C: Array, rates: Array, discrete: bool) -> Array:
    """The energy of C x from each unit initial state: (N, n), by Smith's doubling.

    F and C are wide. A continuous loop is first mapped to a discrete one by Cayley's transform at `rates`
    (N,), which should be near its poles' moduli.
    """
    count, n = F.shape[:2]
    out, energies = np.empty((count, n)), zeros((n,), lanes(0.0))
    for first in range(0, count, WIDTH):
        A, c, weight = load_wide(F, first), load_wide(C, first), lanes(1.0)
        if not discrete:
            rate, inverse = load(rates, first), wide_identity(n)
            shifted = scaled(inverse, rate)
            add_multiple(shifted, lanes(-1.0), A)
            solve_in_place(shifted, inverse)
            A, c, weight = scaled(inverse, 2.0 * rate), product(c, inverse), 2.0 * rate
            add_multiple(A, lanes(-1.0), wide_identity(n))
        P, active = product(transposed(c), c), weight > 0.0
        for _ in range(_MAX_DOUBLINGS):
            add_multiple(P, lanes(1.0), product(transposed(A), product(P, A)))
            for i in range(n):
                energies[i] = where(active, weight * narrow(P[i, i]), energies[i])
            A = product(A, A)
            active &= frobenius(narrowed(A)) > _DECAYED
            if not some(active):
                break
        store(out, first, energies)
    return out
