"""Choose a loop's eigenvectors for a product of its condition number and three H2 norms, by L-BFGS.

For the closed loop F = X P X^-1 and its resolvent R = (sI - F)^-1, the objective is

    e0 log |X^-1|^2 + e1 log |R|^2 + e2 log |K R|^2 + e3 log |K R B|^2,

with the Frobenius norm in the first term, H2 norms in the others, and the exponents e. P holds the poles in
real form. See `eigenstructure` for X, G = K X and the layout, and `eigenvectors` for `rows` and `slopes`.

Each system is U (sI - P)^-1 V, where U is X or G, and V is X^-1 or X^-1 B. Its squared norm is the inner
product of U^T U with the Gramian L(V V^T), or equally of L*(U^T U) with V V^T. Here L(T) solves

    P W + W P^T + T = 0,   or in discrete time   P W P^T - W + T = 0,

and L* does so for P^T. P is block diagonal, so that takes O(n^2), and an evaluation takes O(n^3).
"""

import numpy as np

from study.base.plants import Array
from study.linalg.dense.matrix import Pack
from study.linalg.search.eigenstructure import combine, partner_of
from study.linalg.search.eigenvectors import TINY_GAIN, invert, normalise, pull_back, row_products
from study.linalg.search.peaks import logarithm
from study.linalg.search.quasi_newton import VALUE, lbfgs_continues, lbfgs_start, lbfgs_step, lbfgs_trial
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.constants import ZERO
from study.linalg.simd.jit import borrowing, routine, stacked
from study.linalg.simd.lanes import conj, im, lanes, re, some
from study.linalg.simd.packs import load, store, zeros

# The modes' terms in a norm cancel if the eigenvectors are nearly parallel. Each mode's own term is enlarged
# by this fraction, which exceeds the rounding error, so that the search cannot take noise for a small norm.
_ROUNDING_GUARD = 1e-14
_WORK_MATRICES = 12


@routine
def _lyapunov_coefficients(poles: Pack, discrete: bool) -> Pack:
    """Return the (n, n, 4) coefficients of `_gramian` for the stable poles (n,).

    With i' for the partner of i, row i of exp(P t) V is Re(u) V[i] + Im(u) V[i'], where u = exp(pole_i t).
    So with v = exp(pole_j t), the coefficients are the integrals of Re u Re v, Im u Re v, Re u Im v and
    Im u Im v. They follow from those of u v and u conj(v). In discrete time, they are sums of powers.
    """
    n = len(poles)
    coefficients = zeros((n, n, 4), lanes(0.0))
    for i in range(n):
        for j in range(i + 1):
            if discrete:
                plain = 0.5 / (1.0 - poles[i] * poles[j])
                conjugated = 0.5 / (1.0 - poles[i] * conj(poles[j]))
            else:
                plain = -0.5 / (poles[i] + poles[j])
                conjugated = -0.5 / (poles[i] + conj(poles[j]))
            coefficients[i, j, 0] = re(conjugated) + re(plain)
            coefficients[i, j, 1] = im(plain) + im(conjugated)
            coefficients[i, j, 2] = im(plain) - im(conjugated)
            coefficients[i, j, 3] = re(conjugated) - re(plain)
        coefficients[i, i, 0] *= 1.0 + _ROUNDING_GUARD
    return coefficients


@borrowing
def _gramian(coefficients: Pack, reals: int, sign: float, T: Pack, out: Pack) -> None:
    """Set out = L(T) for a symmetric T, or with a `sign` of -1, out = L*(T)."""
    for i in range(len(T)):
        partner_i = partner_of(i, reals)
        for j in range(i + 1):
            partner_j = partner_of(j, reals)
            even = coefficients[i, j, 0] * T[i, j] + coefficients[i, j, 3] * T[partner_i, partner_j]
            odd = coefficients[i, j, 1] * T[partner_i, j] + coefficients[i, j, 2] * T[i, partner_j]
            entry = even + sign * odd
            out[i, j] = entry
            out[j, i] = entry


@borrowing
def _gram(M: Pack, start: int, stop: int, out: Pack) -> None:
    """Set out = V V^T, for V = M[:, start:stop]."""
    for i in range(len(M)):
        for j in range(i + 1):
            total = lanes(0.0)
            for k in range(max(start, 0), stop):  # With `max`, the compiler knows that k is not negative.
                total += M[i, k] * M[j, k]
            out[i, j] = total
            out[j, i] = total


@borrowing
def _inner_product(S: Pack, T: Pack) -> Pack:
    """Return trace(S T), for symmetric S and T."""
    diagonal = lanes(0.0)
    below = lanes(0.0)
    for i in range(len(S)):
        diagonal += S[i, i] * T[i, i]
        for j in range(i):
            below += S[i, j] * T[i, j]
    return diagonal + 2.0 * below


@routine
def _objective(
    rows: Pack,
    B: Pack,
    coefficients: Pack,
    reals: int,
    exponents: Array,
    work: Pack,
    pivots: Pack,
    slopes: Pack,
) -> Pack:
    """Return the objective, and set `slopes` to its derivatives.

    `work` (_WORK_MATRICES, n, n) and `pivots` (n,) are work space. Let Y = X^-1 and N = Y B, and let f be
    twice each exponent over its squared norm. Since dY = -Y dX Y, the derivatives are

        by G^T:   (f2 L(Y Y^T) + f3 L(N N^T)) G^T,
        by X^T:   f1 L(Y Y^T) X^T - (Y Y^T M + f3 N N^T L*(G^T G)) Y,

    where M = f0 I + f1 L*(X^T X) + f2 L*(G^T G).
    """
    n, m = B.shape
    Y = work[0]
    N = work[1]  # Only its first m columns are used.
    YYt = work[2]
    NNt = work[3]
    gram = work[4]
    from_states = work[5]  # L(Y Y^T)
    from_inputs = work[6]  # L(N N^T)
    to_states = work[7]  # L*(X^T X)
    to_inputs = work[8]  # L*(G^T G)
    M = work[9]
    bracket = work[10]
    term = work[11]

    for i in range(n):
        for j in range(n):
            Y[i, j] = rows[j, i]
    invert(Y, pivots)
    for i in range(n):
        for k in range(m):
            total = lanes(0.0)
            for j in range(n):
                total += Y[i, j] * B[j, k]
            N[i, k] = total
    _gram(Y, ZERO, n, YYt)
    _gramian(coefficients, reals, 1.0, YYt, from_states)
    _gram(N, ZERO, m, NNt)
    _gramian(coefficients, reals, 1.0, NNt, from_inputs)
    _gram(rows, ZERO, n, gram)
    _gramian(coefficients, reals, -1.0, gram, to_states)
    _gram(rows, n, n + m, gram)
    _gramian(coefficients, reals, -1.0, gram, to_inputs)

    # These are the four squared norms.
    conditioning = lanes(0.0)
    for i in range(n):
        conditioning += YYt[i, i]
    resolvent = _inner_product(to_states, YYt)
    effort = _inner_product(to_inputs, YYt) + TINY_GAIN
    loop = _inner_product(to_inputs, NNt) + TINY_GAIN
    f0 = 2.0 * exponents[0] / conditioning
    f1 = 2.0 * exponents[1] / resolvent
    f2 = 2.0 * exponents[2] / effort
    f3 = 2.0 * exponents[3] / loop

    for i in range(n):
        for k in range(n, n + m):
            total = lanes(0.0)
            for j in range(n):
                total += (f2 * from_states[i, j] + f3 * from_inputs[i, j]) * rows[j, k]
            slopes[i, k] = total

    for i in range(n):
        for j in range(n):
            M[i, j] = f1 * to_states[i, j] + f2 * to_inputs[i, j]
        M[i, i] += f0
    row_products(YYt, M, bracket, n)
    for j in range(n):  # N has few columns, so N (N^T L*(G^T G)) is the cheaper order.
        for k in range(m):
            total = lanes(0.0)
            for i in range(n):
                total += to_inputs[j, i] * N[i, k]
            total = total * f3
            for i in range(n):
                bracket[i, j] += N[i, k] * total

    # `row_products` transposes its second factor, so it is given Y^T and X. They reuse the memory of M.
    for i in range(n):
        for j in range(n):
            M[i, j] = Y[j, i]
    row_products(bracket, M, term, n)
    for i in range(n):
        for j in range(n):
            M[i, j] = rows[j, i]
    row_products(from_states, M, slopes, n)
    for i in range(n):
        for j in range(n):
            slopes[i, j] = f1 * slopes[i, j] - term[i, j]

    value = exponents[0] * logarithm(conditioning) + exponents[1] * logarithm(resolvent)
    return value + exponents[2] * logarithm(effort) + exponents[3] * logarithm(loop)


@stacked
def minimise_h2(
    S: Array,
    B: Array,
    poles: Array,
    starts: Array,
    reals: int,
    discrete: bool,
    exponents: Array,
    tolerance: float,
    budget: int,
) -> tuple[Array, Array]:
    """Search from each start, and return the unit coordinates (N, n, m) reached and their objective (N,).

    S (N, n, m, n + m) holds the allowed spaces in doubles, B (N, n, m) has independent columns, and the
    poles (N, n) are stable. A search takes at most `budget` evaluations.
    """
    count, n, m = starts.shape
    coordinates = np.empty(starts.shape)
    values = np.empty(count)
    zero = lanes(0.0)
    rows = zeros((n, n + m), zero)
    slopes = zeros((n, n + m), zero)
    work = zeros((_WORK_MATRICES, n, n), zero)
    z = zeros((n, m), zero)
    trial = zeros((n, m), zero)
    gradient = zeros((n, m), zero)
    pivots = zeros((n,), zero)
    inverse_lengths = zeros((n,), zero)
    for first in range(0, count, WIDTH):
        spaces = load(S, first)
        inputs = load(B, first)
        coefficients = _lyapunov_coefficients(load(poles, first), discrete)
        x = load(starts, first)
        normalise(x, reals, x, inverse_lengths)
        V, inverse_curvatures, line = lbfgs_start(n * m)
        active = zero == 0.0  # This is true in every lane.
        for iteration in range(budget):
            lbfgs_trial(V, line, x, trial)
            normalise(trial, reals, z, inverse_lengths)
            combine(spaces, z, reals, rows)
            value = _objective(rows, inputs, coefficients, reals, exponents, work, pivots, slopes)
            pull_back(spaces, slopes, z, inverse_lengths, reals, gradient)
            accepted = lbfgs_step(V, inverse_curvatures, line, x, trial, value, gradient, active, iteration)
            active = lbfgs_continues(line, active, accepted, tolerance, iteration)
            if not some(active):
                break
        normalise(x, reals, z, inverse_lengths)
        store(coordinates, first, z)
        store(values, first, line[VALUE])
    return coordinates, values
