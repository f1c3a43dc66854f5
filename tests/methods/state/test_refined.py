import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import study
from tests.reference import columns, designs, gaussian, true_measures


def test_course_notes():
    np.testing.assert_allclose(study.place([[-1, 3], [0, 2]], [1, 2], [-3, -4], "refined").gain, [[2, 3]])


@given(st.integers(0, 10**6), st.integers(0, 1))
def test_equals_dyadic_along_the_first_input(seed, first):
    A, B, _ = gaussian(seed, 4, 2)
    poles = [-1, -1 + 1j, -1 - 1j, -2]
    refined = study.place(A, B, poles, "refined", input_order=[first, 1 - first])
    dyadic = study.place(A, B, poles, "dyadic", q=np.eye(2)[first])
    np.testing.assert_allclose(refined.gain, dyadic.gain, atol=1e-10 * np.abs(dyadic.gain).max())


@pytest.mark.parametrize("family", ["cascade", "noncyclic"])
def test_transform_is_block_triangular(family):
    for design in designs("refined", 3, family=family, n=9, m=3):
        P, blocks = design.details["transform"], design.details["blocks"]
        assert blocks == [3, 3, 3]
        for M in (design.A, design.A - design.B @ design.gain):
            M = np.linalg.solve(P, M @ P)
            assert max(np.abs(M[:3, 3:]).max(), np.abs(M[:6, 6:]).max()) < 1e-9
        assert true_measures(design)["pole_error"] < 1e-9


@pytest.mark.parametrize("sizes", [[1, 1], [1, 3], [1, 2, 1], [3, 2, 1, 1, 1]])
def test_odd_blocks_share_complex_pairs(sizes):
    random, n = np.random.default_rng(4), sum(sizes)
    A = scipy.linalg.block_diag(*(random.normal(size=(k, k)) for k in sizes)) + np.triu(
        random.normal(size=(n, n))
    )
    B = scipy.linalg.block_diag(*(random.normal(size=(k, 1)) for k in sizes))
    design = study.place(
        A, B, [-1 + sign * 1j * k for k in range(1, n // 2 + 1) for sign in (1, -1)], "refined"
    )
    assert all(size % 2 == 0 for size in design.details["blocks"])
    assert true_measures(design)["pole_error"] < 1e-8


def test_one_stack_with_several_structures():
    assert (columns("refined", 50, family="cascade", n=6, m=2, poles="shifted")["status"] == 1).all()


def test_bad_input_order():
    with pytest.raises(study.StudyError, match="input_order: must hold each of the inputs 0 to 1"):
        study.place(np.eye(2), np.eye(2), [-1, -2], "refined", input_order=[1, 2])
