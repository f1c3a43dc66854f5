from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from study.design.case import Case
from study.design.ensemble import draw


def plants(family, n, m, p, count=3, **options):
    return draw(Case("x", family, n, m, p, options), 1, 0, count)[0]


def exact(M):
    return fmpq_mat([[fmpq(*Fraction(x).as_integer_ratio()) for x in row] for row in M.tolist()])


def reached(A, B):
    """The dimension of the controllable subspace, in exact arithmetic."""
    rows, block = [], exact(B)
    for _ in A:
        rows += block.transpose().tolist()
        block = exact(A) * block
    return fmpq_mat(rows).rank()


def test_gaussian_variances():
    stack = plants("gaussian", 5, 2, 3, 20_000)
    for M, variance in ((stack.A, 1 / 5), (stack.B, 1), (stack.C, 1)):
        np.testing.assert_allclose(M.var(axis=0), variance, rtol=0.05)


@pytest.mark.parametrize(
    ("n", "options", "expected"),
    [(6, {}, [3, 6]), (8, {}, [3, 6, 8]), (3, {}, [1, 2, 3]), (6, {"blocks": [1, 5]}, [1, 6])],
)
def test_each_input_of_a_cascade_adds_one_block(n, options, expected):
    stack = plants("cascade", n, len(expected), 2, **options)
    for A, B in zip(stack.A, stack.B, strict=True):
        assert [reached(A, B[:, [j]]) for j in range(len(expected))] == expected


def test_a_cascade_without_coupling_falls_apart():
    stack = plants("cascade", 5, 2, 2, coupling=0)
    assert [reached(stack.A[0], stack.B[0][:, [j]]) for j in range(2)] == [3, 2]


@pytest.mark.parametrize(("n", "m", "copies"), [(4, 2, 2), (6, 3, 3), (8, 3, 2), (12, 4, 4), (2, 2, 2)])
def test_noncyclic_plants_are_exactly_so_yet_minimal(n, m, copies):
    stack = plants("noncyclic", n, m, m)
    for A, B, C in zip(stack.A, stack.B, stack.C, strict=True):
        assert exact(A).minpoly().degree() == n // copies
        assert reached(A, B) == reached(A.T, C.T) == n


def test_a_file_plant_varies_within_its_uncertainty():
    A, B = [[0.0, 2.0], [-3.0, 4.0]], [[0.0], [5.0]]
    stack = plants("file", 2, 1, 2, 2000, A=A, B=B, C=np.eye(2).tolist(), uncertainty=0.05)
    assert (stack.A[0].tolist(), stack.B[0].tolist()) == (A, B)
    assert not stack.A[:, 0, 0].any()
    assert (np.eye(2) == stack.C).all()
    for share in (stack.A[:, 1, 0] / -3 - 1, stack.B[:, 1, 0] / 5 - 1):
        assert -0.05 < share.min() < -0.049 < 0.049 < share.max() < 0.05
    assert plants("file", 2, 1, 1, A=A, B=B, C=[[1, 0]], uncertainty=0.05).C[1, 0, 0] != 1
