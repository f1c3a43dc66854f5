"""Steps that several methods share on the way to a single-input problem."""

import numpy as np

from study.base.plants import Array
from study.base.poles import pole_scale
from study.linalg.dense import frobenius_norm, matmul
from study.linalg.krylov import chain_lengths
from study.methods.interface import Request

# Where B q is this much smaller than its terms, the inputs cancel and only rounding errors are left.
_CANCELLED = 1e-13


def reaches_every_state(A: Array, B: Array, q: Array) -> Array:
    """Whether (A, B q) is controllable, for directions q (N, m, 1)."""
    b = matmul(B, q)
    alive = frobenius_norm(b) > _CANCELLED * frobenius_norm(matmul(np.abs(B), np.abs(q)))
    return alive & (chain_lengths(A, b, in_turn=False)[:, 0] == A.shape[1])


def typical_rate(request: Request) -> Array:
    """The speed at which the plant moves or is asked to, whichever is greater: (N,)."""
    return np.maximum(frobenius_norm(request.plants.A) / request.plants.n**0.5, pole_scale(request.targets))


def random_feedback(request: Request, purpose: str, C: Array | None = None) -> Array:
    """A seeded gain that moves the poles by about their own size, from the states or from the outputs C."""
    B = request.plants.B
    size = frobenius_norm(B) * (request.plants.n**0.5 if C is None else frobenius_norm(C))
    gain = request.draws.normal(purpose, B.shape[2], B.shape[1] if C is None else C.shape[1])
    return gain * (typical_rate(request) / size)[:, None, None]
