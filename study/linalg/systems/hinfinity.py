"""The H-infinity norm of a stable system, by the level-set iteration of Bruinsma and Steinbuch (1990).

A level is a singular value at frequency w exactly if jw is an eigenvalue of a Hamiltonian matrix. So the
gain is taken midway between such frequencies, and the level raised, until there are none: the result is
certified, as a grid's would not be. All of it is in wide arithmetic, since these loops are ill-conditioned.
"""

import math

import numpy as np

from study.base.plants import Array
from study.linalg.dense.hessenberg import characteristic_polynomial, reduce_system, solve_shifted
from study.linalg.dense.matrix import (
    Pack,
    add_multiple,
    magnitude,
    narrowed,
    product,
    scaled,
    solve_in_place,
    spectral,
    transposed,
    wide_identity,
)
from study.linalg.poles.roots import polish, scatter
from study.linalg.poles.spectrum import unit_of, widen
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import routine, stacked
from study.linalg.simd.lanes import (
    im,
    join,
    lanes,
    larger,
    narrow,
    power_of_two,
    re,
    size,
    smaller,
    some,
    sqrt,
    square,
    where,
    wide,
)
from study.linalg.simd.packs import load, load_wide, store, zeros

TOLERANCE = 1e-6  # The true norm is at most this share above the value returned.
_MAX_LEVELS = 40  # Convergence is quadratic: three or four are usual.
# Taking a root for real when it is not costs one needless evaluation, so the test is generous.
_NEARLY_REAL = 1e-5
_LAST_STEP = 1e-4  # Relative to the gap between roots, and cubed by the iteration.


@stacked
def _to_continuous(F: Array, B: Array, C: Array, D: Array) -> None:
    """Apply z = (1 + s) / (1 - s), which keeps the norm, to wide stacks in place."""
    n = F.shape[1]
    for first in range(0, len(F), WIDTH):
        shifted, M, state = load_wide(F, first), wide_identity(n), wide_identity(n)
        add_multiple(shifted, lanes(1.0), M)
        solve_in_place(shifted, M)
        output, direct = load_wide(C, first), load_wide(D, first)
        MB = product(M, load_wide(B, first))
        add_multiple(state, lanes(-2.0), M)
        add_multiple(direct, lanes(-1.0), product(output, MB))
        store(F, first, state)
        store(B, first, scaled(MB, lanes(2.0)))
        store(C, first, product(output, M))
        store(D, first, direct)


@routine
def response(H: Pack, B: Pack, C: Pack, D: Pack, frequency: Pack) -> Pack:
    """D + C (jw I - H)^-1 B for a Hessenberg H, rounded to doubles."""
    X = scaled(B, lanes(-1.0 + 0j))
    solve_shifted(H, wide(join(0.0, frequency)), X, zeros(H.shape, wide(0j)), lanes(0.0))
    G = product(C, X)
    add_multiple(G, lanes(1.0), D)
    return narrowed(G)


@routine
def _gain(H: Pack, B: Pack, C: Pack, D: Pack, frequency: Pack) -> Pack:
    return spectral(response(H, B, C, D, frequency))


@routine
def _crossing_polynomial(F: Pack, B: Pack, C: Pack, D: Pack, level: Pack) -> Pack:
    """The characteristic polynomial of the Hamiltonian, which is even, as one of degree n in s^2."""
    n, m = B.shape
    c, d = scaled(C, 1.0 / level), scaled(D, 1.0 / level)
    dc, R, X = product(transposed(d), c), wide_identity(m), zeros((m, 2 * n), wide(0.0))
    add_multiple(R, lanes(-1.0), product(transposed(d), d))
    for i in range(m):
        for j in range(n):
            X[i, j], X[i, n + j] = dc[i, j], B[j, i]
    solve_in_place(R, X)
    top, bottom, cc = product(B, X), product(transposed(dc), X), product(transposed(c), c)
    hamiltonian = zeros((2 * n, 2 * n), wide(0.0))
    for i in range(n):
        for j in range(n):
            hamiltonian[i, j] = F[i, j] + top[i, j]
            hamiltonian[n + j, n + i] = -hamiltonian[i, j]
            hamiltonian[i, n + j] = top[i, n + j]
            hamiltonian[n + i, j] = -(cc[i, j] + bottom[i, j])
    full, even = characteristic_polynomial(hamiltonian), zeros((n + 1,), wide(0.0))
    for k in range(n + 1):
        even[k] = full[2 * k]
    return even


@routine
def _crossings(squares: Pack) -> Pack:
    """The frequencies w for which -w^2 is among `squares`, ascending and padded with infinity."""
    found = zeros(squares.shape, lanes(0.0))
    for i in range(len(squares)):
        x = narrow(squares[i])
        w = where(size(im(x)) < -_NEARLY_REAL * re(x), sqrt(-re(x)), math.inf)
        for j in range(i):
            found[j], w = smaller(found[j], w), larger(found[j], w)
        found[i] = w
    return found


@stacked
def _norm(F: Array, B: Array, C: Array, D: Array, poles: Array) -> Array:
    count, n = poles.shape
    out, squares = np.empty(count), zeros((n,), wide(0j))
    for first in range(0, count, WIDTH):
        z = load(poles, first)
        unit = unit_of(z)
        H, b = scaled(load_wide(F, first), 1.0 / unit), scaled(load_wide(B, first), 1.0 / unit)
        c, d = load_wide(C, first), load_wide(D, first)
        reduce_system(H, b, c)
        peak = larger(spectral(narrowed(scaled(d, lanes(1.0 + 0j)))), _gain(H, b, c, d, lanes(0.0)))
        # Start from the gain at the pole that rings most, as Bruinsma and Steinbuch do.
        ringing, frequency = lanes(-1.0), lanes(0.0)
        for i in range(n):
            pole = z[i] / unit
            squares[i] = pole * pole
            quality = size(im(pole)) / (size(re(pole)) * sqrt(square(pole))) + 1e-9 * size(pole)
            frequency = where(quality > ringing, sqrt(square(pole)), frequency)
            ringing = larger(ringing, quality)
        peak = larger(peak, _gain(H, b, c, d, frequency))
        # The same weight on both off-diagonal blocks of the Hamiltonian keeps its rounding errors least.
        balance = power_of_two(sqrt(magnitude(c) / (peak * magnitude(b))))
        b, c = scaled(b, balance), scaled(c, 1.0 / balance)
        active = peak > 0.0
        for _ in range(_MAX_LEVELS):
            level = peak * (1.0 + TOLERANCE)
            scatter(squares)
            polish(_crossing_polynomial(H, b, c, d, level), squares, _LAST_STEP)
            w = _crossings(squares)
            for i in range(n - 1):
                between = active & (w[i + 1] < math.inf)
                if some(between):
                    peak = where(between, larger(peak, _gain(H, b, c, d, sqrt(w[i] * w[i + 1]))), peak)
            active &= peak > level
            if not some(active):
                break
        store(out, first, peak)
    return out


def as_continuous(F: Array, B: Array, C: Array, D: Array, poles: Array, discrete: bool) -> tuple[Array, ...]:
    """A continuous system, with its poles, that takes the same values on the stability boundary."""
    if discrete:
        F, B, C, D = (np.array(X, order="C") for X in (F, B, C, D))
        _to_continuous(F, B, C, D)
        poles = (poles - 1) / (poles + 1)
    return F, B, C, D, poles


def hinfinity_norm(F: Array, B: Array, C: Array, D: Array, poles: Array, discrete: bool) -> Array:
    """The norm of D + C (sI - F)^-1 B, for wide stacks and the stable eigenvalues `poles` (N, n) of F."""
    return _norm(*as_continuous(F, B, C, D, poles, discrete))


def resolvent_norm(F: Array, poles: Array, discrete: bool) -> Array:
    """The norm of (sI - F)^-1, which is 1 over the complex stability radius."""
    identity = widen(np.broadcast_to(np.eye(F.shape[1]), F.shape[:3]))
    return hinfinity_norm(F, identity, identity, 0 * identity, poles, discrete)


def sensitivity_norm(F: Array, B: Array, feedback: Array, poles: Array, discrete: bool) -> Array:
    """The norm of I - feedback (sI - F)^-1 B. Only B is not wide."""
    identity = widen(np.tile(np.eye(B.shape[2]), (len(B), 1, 1)))
    return hinfinity_norm(F, widen(B), -feedback, identity, poles, discrete)
