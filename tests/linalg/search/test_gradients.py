"""The hand-derived gradients of the searches, against central differences."""

import numpy as np
import pytest

from study.linalg.search.abscissa import Descent
from study.linalg.search.eigenstructure import combine
from study.linalg.search.eigenvectors import _conditioning, _gain, normalise, pull_back
from study.linalg.search.output_margin import _worst_pole
from study.linalg.search.peaks import boundary_grid, peak
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import stacked
from study.linalg.simd.lanes import lanes
from study.linalg.simd.packs import load, store, zeros

STEP = 1e-5


def assert_gradient(evaluate, x, tolerance=1e-6):
    """`evaluate` takes a stack of points, and gives their values and gradients."""
    steps = STEP * np.eye(x.size).reshape(-1, *x.shape)
    differences = (evaluate(x + steps)[0] - evaluate(x - steps)[0]) / (2 * STEP)
    gradient = evaluate(x[None])[1].ravel()
    assert np.abs(gradient).max() > 1e-3
    np.testing.assert_allclose(gradient, differences, atol=tolerance * np.abs(gradient).max())


@stacked
def eigenvector_objective(S, points, reals, weight, E, first_column, poles, grid):
    """With a `first_column` the second term is a peak, and with -1 the gain."""
    count, n, m = points.shape
    values, gradients, zero = np.empty(count), np.empty(points.shape), lanes(0.0)
    rows, Y, W, K = zeros((n, n + m), zero), zeros((n, n), zero), zeros((n, n), zero), zeros((m, n), zero)
    z, gradient, order, shrink = (
        zeros((n, m), zero),
        zeros((n, m), zero),
        zeros((n,), zero),
        zeros((n,), zero),
    )
    for first in range(0, count, WIDTH):
        spaces, slopes = load(S, first), zeros((n, n + m), zero)
        normalise(load(points, first), reals, z, shrink)
        combine(spaces, z, reals, rows)
        value = _conditioning(rows, weight, Y, W, order, slopes)
        if first_column < 0:
            value += weight * _gain(rows, weight, Y, K, slopes)
        else:
            inputs, own, axis = load(E, first), load(poles, first), load(grid, first)
            value += weight * peak(rows, Y, inputs, first_column, own, reals, axis, 2, weight, slopes)
        pull_back(spaces, slopes, z, shrink, reals, gradient)
        store(values, first, value)
        store(gradients, first, gradient)
    return values, gradients


@pytest.mark.parametrize("objective", ["conditioning", "gain", "resolvent", "sensitivity"])
def test_the_objectives_of_robust(objective):
    random, n, m = np.random.default_rng(0), 5, 2
    poles = np.array([-0.7, -1 + 1j, -1 - 1j, -0.4 + 2j, -0.4 - 2j])
    first_column = {"resolvent": 0, "sensitivity": n}.get(objective, -1)
    E = random.normal(size=(n, m)) if objective == "sensitivity" else np.eye(n)
    S, grid = random.normal(size=(n, m, n + m)), boundary_grid(poles[None], False, 0.5)[0]

    def evaluate(points):
        spaces, inputs, own, axis = (np.repeat(M[None], len(points), axis=0) for M in (S, E, poles, grid))
        weight = 0.0 if objective == "conditioning" else 0.7
        return eigenvector_objective(spaces, points, 1, weight, inputs, first_column, own, axis)

    assert_gradient(evaluate, random.normal(size=(n, m)), tolerance=1e-5)


@stacked
def worst_root(P, roots, discrete):
    levels, gradients = np.empty(len(P)), np.empty((len(P), P.shape[1] - 1))
    for first in range(0, len(P), WIDTH):
        gradient, everywhere = zeros((P.shape[1] - 1,), lanes(0.0)), lanes(0.0) == 0.0
        level = _worst_pole(load(P, first), load(roots, first), lanes(0.1), discrete, gradient, everywhere)
        store(levels, first, level)
        store(gradients, first, gradient)
    return levels, gradients


@pytest.mark.parametrize("discrete", [False, True])
def test_the_margin_from_polynomials(discrete):
    random, start = np.random.default_rng(1), np.poly([0.9 + 0.5j, 0.9 - 0.5j, -0.3, 0.2]).real
    slopes = np.pad(random.normal(size=(3, 4)), [(0, 0), (1, 0)])

    def evaluate(points):
        P = np.array([[*slopes, start + x @ slopes] for x in points])
        return worst_root(P, np.array([np.roots(rows[-1]) for rows in P], complex), discrete)

    assert_gradient(evaluate, 0.01 * random.normal(size=3), tolerance=1e-5)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_margin_from_eigenvectors(discrete):
    random = np.random.default_rng(2)
    plant = [random.normal(size=shape) for shape in ((5, 5), (5, 2), (3, 5))]

    def evaluate(points):
        searches = [Descent(*plant, discrete, x) for x in points]
        return np.array([each._value for each in searches]), searches[0]._gradient

    for _ in range(4):
        assert_gradient(evaluate, 0.2 * random.normal(size=6))
