"""Choose a loop's eigenvectors within their allowed spaces, by L-BFGS.

The objective is

    (1 - w) log |X^-1|^2 + w log f^2,

for X with unit columns, the Frobenius norm and a weight w. Here f is the norm of the gain, |G X^-1|, or a
peak from `peaks`. See `eigenstructure` for X, G and the layout of the poles.

Row j of the array `rows` is the (x, g) of pole j, so `rows` is [X^T G^T]. The array `slopes` has the same
shape, and holds the derivative of the objective by each entry.
"""

from typing import NamedTuple

import numpy as np

from study.base.plants import Array
from study.linalg.dense.matrix import Pack, bring_column, bring_row, pivot_row, row_dot, subtract_row
from study.linalg.search.eigenstructure import combine, partner_of
from study.linalg.search.peaks import logarithm, peak
from study.linalg.search.quasi_newton import VALUE, lbfgs_continues, lbfgs_start, lbfgs_step, lbfgs_trial
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.constants import ZERO
from study.linalg.simd.jit import routine, stacked
from study.linalg.simd.lanes import lanes, some, sqrt
from study.linalg.simd.packs import load, store, zeros

TINY_GAIN = 1e-30  # This keeps the logarithm finite where the targets need no gain at all.


class PeakObjective(NamedTuple):
    """The response whose peak is minimised. These are the arguments of `peaks.peak`, as contiguous stacks."""

    E: Array
    """(N, n, r): the input matrix of the response."""
    first_column: int
    """0 if the outputs are the states, and n if they are the plant's inputs."""
    poles: Array
    """(N, n), in the layout."""
    points: Array
    """(N, k): the grid on the stability boundary."""
    squarings: int


@routine
def invert(M: Pack, pivots: Pack) -> None:
    """Overwrite M with its inverse, by Gauss-Jordan elimination. `pivots` (n,) is work space."""
    n = len(M)
    for k in range(n):
        pivots[k] = pivot_row(M, k, k)
        bring_row(M, pivots[k], k, ZERO)
        inverse = 1.0 / M[k, k]
        M[k, k] = 1.0
        for j in range(n):
            M[k, j] *= inverse
        for i in range(n):
            if i != k:
                factor = M[i, k]
                M[i, k] = 0.0
                subtract_row(M, i, factor, k, ZERO)
    # The swaps of rows come back as swaps of the inverse's columns, in reverse order.
    for k in range(n - 2, -1, -1):
        bring_column(M, pivots[k], k)


@routine
def normalise(raw: Pack, reals: int, z: Pack, inverse_lengths: Pack) -> None:
    """Set z to the coordinates `raw`, (n, m), scaled for unit eigenvectors, and store the factors.

    A real eigenvector gets the length 1, and a pair's two parts together get the length sqrt(2).
    """
    n, m = z.shape
    for j in range(n):
        squared_length = row_dot(raw, j, j)
        if j >= reals:
            partner = partner_of(j, reals)
            squared_length = 0.5 * (squared_length + row_dot(raw, partner, partner))
        inverse_lengths[j] = 1.0 / sqrt(squared_length)
        for k in range(m):
            z[j, k] = raw[j, k] * inverse_lengths[j]


@routine
def pull_back(S: Pack, slopes: Pack, z: Pack, inverse_lengths: Pack, reals: int, gradient: Pack) -> None:
    """Fill in the (n, m) gradient by the unscaled coordinates, from the `slopes` by the rows (x, g).

    This is the chain rule through `combine`, and then through `normalise`.
    """
    n, m = z.shape
    for j in range(n):
        partner = partner_of(j, reals)
        for k in range(m):
            total = lanes(0.0)
            if j < reals:
                for i in range(slopes.shape[1]):
                    total += S[j, k, i] * slopes[j, i]
            elif partner > j:
                for i in range(slopes.shape[1]):
                    total += S[j, k, i] * slopes[j, i] + S[partner, k, i] * slopes[partner, i]
            else:
                for i in range(slopes.shape[1]):
                    total += S[partner, k, i] * slopes[j, i] - S[j, k, i] * slopes[partner, i]
            gradient[j, k] = total

    # The objective ignores the length of an eigenvector, so the gradient has no part along z.
    j = ZERO
    while j < n:
        stop = max(j, partner_of(j, reals)) + 1
        radial = lanes(0.0)
        for i in range(j, stop):
            for k in range(m):
                radial += gradient[i, k] * z[i, k]
        radial *= 1.0 / (stop - j)
        for i in range(j, stop):
            for k in range(m):
                gradient[i, k] = (gradient[i, k] - radial * z[i, k]) * inverse_lengths[i]
        j = stop


@routine
def row_products(P: Pack, Q: Pack, out: Pack, above: int) -> None:
    """Fill `out` with the n x n product P Q^T, at least up to `above` places over the diagonal.

    It sums a 2 x 2 block at a time, because four independent sums hide the latency of an addition.
    """
    n = len(P)
    for i in range(0, n, 2):
        for j in range(0, min(n, i + above + 1), 2):
            next_i = min(i + 1, n - 1)
            next_j = min(j + 1, n - 1)
            top_left = lanes(0.0)
            top_right = lanes(0.0)
            bottom_left = lanes(0.0)
            bottom_right = lanes(0.0)
            for k in range(n):
                top_left = top_left + P[i, k] * Q[j, k]
                top_right = top_right + P[i, k] * Q[next_j, k]
                bottom_left = bottom_left + P[next_i, k] * Q[j, k]
                bottom_right = bottom_right + P[next_i, k] * Q[next_j, k]
            out[i, j] = top_left
            out[i, next_j] = top_right
            out[next_i, j] = bottom_left
            out[next_i, next_j] = bottom_right


@routine
def _conditioning(rows: Pack, weight: float, Y: Pack, W: Pack, pivots: Pack, slopes: Pack) -> Pack:
    """Return (1 - weight) log |X^-1|^2, and set the first n columns of `slopes` to its derivatives.

    This leaves X^-T in Y, (n, n). W (n, n) and `pivots` (n,) are work space.
    """
    n = len(Y)
    for j in range(n):
        for i in range(n):
            Y[i, j] = rows[j, i]
    invert(Y, pivots)
    row_products(Y, Y, W, ZERO)
    squared_norm = lanes(0.0)
    for i in range(n):
        squared_norm += W[i, i]

    # Now Y = X^-1 and W = X^-1 X^-T. The derivative of |X^-1|^2 by X^T is -2 W X^-1.
    factor = -2.0 * (1.0 - weight) / squared_norm
    for i in range(n):
        for j in range(i + 1):
            entry = factor * W[i, j]
            W[i, j] = entry
            W[j, i] = entry
            Y[i, j], Y[j, i] = Y[j, i], Y[i, j]
    row_products(W, Y, slopes, n)
    return (1.0 - weight) * logarithm(squared_norm)


@routine
def _gain(rows: Pack, weight: float, Y: Pack, K: Pack, slopes: Pack) -> Pack:
    """Return log |K|^2 for K = G X^-1, and bring `weight` times its derivatives into `slopes`.

    Y is X^-T, and K (m, n) is work space. The derivative of |K|^2 by G^T is 2 X^-1 K^T, which is stored in
    the last m columns. The derivative by X^T is that times -K, which is added to the first n.
    """
    m, n = K.shape
    squared_norm = lanes(TINY_GAIN)
    for k in range(m):
        for i in range(n):
            K[k, i] = 0.0
            for j in range(n):
                K[k, i] += rows[j, n + k] * Y[i, j]
            squared_norm += K[k, i] * K[k, i]
    for j in range(n):
        for k in range(m):
            slope = lanes(0.0)
            for i in range(n):
                slope += Y[i, j] * K[k, i]
            slope = slope * (2.0 * weight / squared_norm)
            slopes[j, n + k] = slope
            for i in range(n):
                slopes[j, i] -= slope * K[k, i]
    return logarithm(squared_norm)


@stacked
def minimise(
    S: Array,
    starts: Array,
    reals: int,
    weight: float,
    tolerance: float,
    budget: int,
    response: PeakObjective | None,
) -> tuple[Array, Array]:
    """Search from each start, and return the unit coordinates (N, n, m) reached and their objective (N,).

    S (N, n, m, n + m) holds the allowed spaces in doubles. A search takes at most `budget` evaluations.
    Without a `response`, the `weight` is on the norm of the gain.
    """
    count, n, m = starts.shape
    coordinates = np.empty(starts.shape)
    values = np.empty(count)
    width = n + m if weight else n  # The conditioning alone does not depend on G.
    zero = lanes(0.0)
    rows = zeros((n, width), zero)
    slopes = zeros((n, width), zero)
    Y = zeros((n, n), zero)
    W = zeros((n, n), zero)
    K = zeros((m, n), zero)
    z = zeros((n, m), zero)
    trial = zeros((n, m), zero)
    gradient = zeros((n, m), zero)
    pivots = zeros((n,), zero)
    inverse_lengths = zeros((n,), zero)
    for first in range(0, count, WIDTH):
        spaces = load(S, first)
        x = load(starts, first)
        if response is not None:  # Settled when compiling, so the default search does not wait for `peak`.
            E = load(response.E, first)
            poles = load(response.poles, first)
            points = load(response.points, first)
        normalise(x, reals, x, inverse_lengths)
        V, inverse_curvatures, line = lbfgs_start(n * m)
        active = zero == 0.0  # This is true in every lane.
        for iteration in range(budget):
            lbfgs_trial(V, line, x, trial)
            normalise(trial, reals, z, inverse_lengths)
            combine(spaces, z, reals, rows)
            value = _conditioning(rows, weight, Y, W, pivots, slopes)
            if response is not None:
                for j in range(n):
                    for k in range(n, width):
                        slopes[j, k] = 0.0
                value += weight * peak(
                    rows,
                    Y,
                    E,
                    response.first_column,
                    poles,
                    reals,
                    points,
                    response.squarings,
                    weight,
                    slopes,
                )
            elif weight:
                value += weight * _gain(rows, weight, Y, K, slopes)
            pull_back(spaces, slopes, z, inverse_lengths, reals, gradient)
            accepted = lbfgs_step(V, inverse_curvatures, line, x, trial, value, gradient, active, iteration)
            active = lbfgs_continues(line, active, accepted, tolerance, iteration)
            if not some(active):
                break
        normalise(x, reals, z, inverse_lengths)
        store(coordinates, first, z)
        store(values, first, line[VALUE])
    return coordinates, values
