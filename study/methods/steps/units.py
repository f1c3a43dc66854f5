"""Scale factors for inputs, states and time, so that a method's result does not depend on the plant's units.

The factor is 1 unless a size is extreme, so on an ordinary plant each method follows its paper exactly.
"""

import numpy as np

from study.base.plants import Array
from study.linalg.dense.krylov import krylov_rows

# Sizes within this factor of 1 cost a design a few digits at most.
_ORDINARY = 128.0


def unit(sizes: Array) -> Array:
    """A power of two near each size, or 1 where the size is ordinary, zero or not finite."""
    extreme = (sizes > _ORDINARY) | (sizes < 1 / _ORDINARY)
    return np.where(extreme & (sizes > 0) & (sizes < np.inf), np.ldexp(1.0, np.frexp(sizes)[1]), 1.0)


def input_units(B: Array) -> Array:
    """The size of each input's effect beside the strongest one's: (N, m)."""
    return _relative(np.abs(B).max(axis=1))


def state_units(A: Array, B: Array, rate: Array) -> Array:
    """How far the inputs move each state at the speed `rate`, beside the one they move most: (N, n)."""
    return _relative(np.abs(krylov_rows(A / rate[:, None, None], B, A.shape[1])).max(axis=1))


def _relative(sizes: Array) -> Array:
    largest = sizes.max(axis=1, keepdims=True)
    return unit(sizes / np.where(largest > 0, largest, 1.0))
