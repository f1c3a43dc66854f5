"""The objective "h2": its value against SciPy's Lyapunov solvers, and its gradient against differences."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from study.linalg.search.eigenstructure import allowed_spaces, combine, gain_from
from study.linalg.search.eigenvectors import normalise, pull_back
from study.linalg.search.h2 import _WORK_MATRICES, _lyapunov_coefficients, _objective, minimise_h2
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import stacked
from study.linalg.simd.lanes import lanes
from study.linalg.simd.packs import load, store, zeros
from tests.linalg.search.test_gradients import assert_gradient

RNG = np.random.default_rng(0)
A = RNG.normal(size=(7, 7))
B = RNG.normal(size=(7, 3))
START = RNG.normal(size=(7, 3))
POLES = np.array([-0.7, -0.7, -2, -1 + 1j, -1 - 1j, -0.4 - 2j, -0.4 + 2j])
REALS = 3


def poles_and_spaces(discrete):
    poles = np.exp(POLES / 2) if discrete else POLES
    return poles, allowed_spaces(A[None], B[None], poles[None], REALS)


def squared_h2_norm(F, inputs, outputs, discrete):
    if discrete:
        gramian = solve_discrete_lyapunov(F, inputs @ inputs.T)
    else:
        gramian = solve_continuous_lyapunov(F, -inputs @ inputs.T)
    return np.trace(outputs @ gramian @ outputs.T)


@pytest.mark.parametrize("budget", [1, 20])
@pytest.mark.parametrize("discrete", [False, True])
def test_the_value(discrete, budget):
    poles, spaces = poles_and_spaces(discrete)
    exponents = np.array([0.1, 0.2, 0.3, 0.4])
    stacks = (spaces[..., 0].copy(), B[None], poles[None], START[None])
    coordinates, values = minimise_h2(*stacks, REALS, discrete, exponents, 0.0, budget)
    K, X = (matrix[0].T for matrix in gain_from(spaces, coordinates, REALS))
    F = A - B @ K
    identity = np.eye(7)
    squared_norms = [
        np.linalg.norm(np.linalg.inv(X)) ** 2,
        squared_h2_norm(F, identity, identity, discrete),
        squared_h2_norm(F, identity, K, discrete),
        squared_h2_norm(F, B, K, discrete),
    ]
    assert values[0] == pytest.approx(exponents @ np.log(squared_norms), abs=1e-9)


@stacked
def value_and_gradient(S, inputs, poles, points, reals, discrete, exponents):
    count, n, m = points.shape
    values = np.empty(count)
    gradients = np.empty(points.shape)
    zero = lanes(0.0)
    rows = zeros((n, n + m), zero)
    slopes = zeros((n, n + m), zero)
    work = zeros((_WORK_MATRICES, n, n), zero)
    z = zeros((n, m), zero)
    gradient = zeros((n, m), zero)
    pivots = zeros((n,), zero)
    inverse_lengths = zeros((n,), zero)
    for first in range(0, count, WIDTH):
        spaces = load(S, first)
        coefficients = _lyapunov_coefficients(load(poles, first), discrete)
        normalise(load(points, first), reals, z, inverse_lengths)
        combine(spaces, z, reals, rows)
        value = _objective(rows, load(inputs, first), coefficients, reals, exponents, work, pivots, slopes)
        pull_back(spaces, slopes, z, inverse_lengths, reals, gradient)
        store(values, first, value)
        store(gradients, first, gradient)
    return values, gradients


@pytest.mark.parametrize("factor", range(4))
@pytest.mark.parametrize("discrete", [False, True])
def test_the_gradient_of_each_factor(discrete, factor):
    poles, spaces = poles_and_spaces(discrete)

    def evaluate(points):
        stacks = [np.repeat(M[None], len(points), axis=0) for M in (spaces[0, ..., 0], B, poles)]
        return value_and_gradient(*stacks, points, REALS, discrete, 0.7 * np.eye(4)[factor])

    assert_gradient(evaluate, START, tolerance=1e-5)
