import numpy as np
import pytest
from scipy.linalg import block_diag

from study.linalg.poles.exact import ExactLoop
from study.linalg.poles.loop_matrix import rational


def conditions(F):
    return ExactLoop(rational(F)).eigenvector_conditions()


def test_poles_of_very_different_sizes_keep_their_eigenvectors():
    """Each block's eigenvectors are (1, 2j) and (1, -2j). Finding them here cancels some thousand bits."""
    F = block_diag(*(4.0**k * np.array([[-1, 1], [-4, -1]]) for k in range(22)))
    assert conditions(F) == pytest.approx((2, 44 * 5 / 4), rel=1e-9)


@pytest.mark.parametrize("gap", [1e-3, 1e-40, 1e-120])
def test_nearly_parallel_eigenvectors(gap):
    assert conditions(np.array([[0, 1], [0, gap]])) == pytest.approx((2 / gap, 2 / gap), rel=1e-6)


def test_a_multiple_pole_is_orthonormal_or_defective():
    turn = np.array([[0.0, 1], [-1, 0]])
    assert conditions(block_diag(turn, turn, 3.0)) == pytest.approx((1, 5))
    assert conditions(2 * np.eye(3)) == pytest.approx((1, 3))
    assert conditions(np.eye(2, k=1)) == (np.inf, np.inf)
