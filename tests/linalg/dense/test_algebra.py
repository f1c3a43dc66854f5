import mpmath
import numpy as np
import pytest
import scipy.linalg

from study.linalg.dense.algebra import (
    condition,
    frobenius_norm,
    matmul,
    nearest_solution,
    solve,
    spectral_norm,
)

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(("count", "n", "m"), [(1, 1, 1), (7, 2, 3), (19, 9, 4), (9, 40, 2)])
def test_against_lapack(count, n, m):
    A, B = RANDOM.normal(size=(count, n, n)), RANDOM.normal(size=(count, n, m))
    np.testing.assert_allclose(matmul(A, B), A @ B, atol=1e-13)
    np.testing.assert_allclose(solve(A, B), np.linalg.solve(A, B), atol=1e-9)
    for M in (A, B, B.mT):
        np.testing.assert_allclose(frobenius_norm(M), np.linalg.norm(M, axis=(1, 2)), rtol=1e-14)
        np.testing.assert_allclose(spectral_norm(M), np.linalg.norm(M, 2, axis=(1, 2)), rtol=1e-12)
        np.testing.assert_allclose(condition(M), np.linalg.cond(M), rtol=1e-9)


def test_norms_of_special_matrices():
    rotation = np.linalg.qr(RANDOM.normal(size=(5, 5)))[0]
    stack = np.array([np.zeros((5, 5)), np.eye(5), rotation, 1e200 * rotation, 1e-200 * np.ones((5, 5))])
    np.testing.assert_allclose(spectral_norm(stack), [0, 1, 1, 1e200, 5e-200], rtol=1e-12)
    np.testing.assert_allclose(condition(stack), [np.inf, 1, 1, 1, np.inf], rtol=1e-12)


def test_condition_beyond_double_precision():
    M = scipy.linalg.pascal(22).astype(float)
    with mpmath.workdps(80):
        values = mpmath.svd_r(mpmath.matrix(M.tolist()), compute_uv=False)
    assert condition(M[None])[0] == pytest.approx(float(values[0] / values[21]), rel=1e-6)


def test_nearest_solution_is_the_pseudoinverse():
    M, y = RANDOM.normal(size=(11, 3, 5)), RANDOM.normal(size=(11, 3, 1))
    M[0, 2], y[0, 2] = 2 * M[0, 1], 2 * y[0, 1]
    x, full_rank = nearest_solution(M, y, np.zeros((11, 5)), 3)
    np.testing.assert_allclose(x, (np.linalg.pinv(M) @ y)[:, :, 0], atol=1e-12)
    assert full_rank.tolist() == [False] + [True] * 10
