import numpy as np
import pytest
import scipy.linalg

from study.linalg.dense.krylov import chain_lengths

RANDOM = np.random.default_rng(1)


def lengths(A, B, in_turn):
    return chain_lengths(np.array([A], float), np.array([B], float), in_turn=in_turn)[0].tolist()


def test_indices_of_thesis_example_2_1():
    A, B = [[0, 0, 1, 0], [3, 0, -3, 1], [-1, 1, 4, -1], [1, 0, -1, 0]], [[0, 0], [1, 0], [0, 1], [0, 0]]
    assert lengths(A, B, in_turn=True) == [1, 3]


@pytest.mark.parametrize("n", [3, 16, 64])
def test_generic_plants(n):
    A, B = RANDOM.normal(size=(50, n, n)), RANDOM.normal(size=(50, n, 2))
    assert (chain_lengths(A, B, in_turn=False) == [n, 0]).all()
    assert (chain_lengths(A, B, in_turn=True) == [(n + 1) // 2, n // 2]).all()


@pytest.mark.parametrize(("n", "rank"), [(2, 1), (6, 4), (12, 9), (24, 16)])
def test_fixed_modes_hidden_by_a_rounded_rotation(n, rank):
    A, B = RANDOM.normal(size=(200, n, n)), RANDOM.normal(size=(200, n, 1))
    A[:, rank:, :rank] = B[:, rank:] = 0
    Q = np.linalg.qr(RANDOM.normal(size=(200, n, n)))[0]
    assert (chain_lengths(Q @ A @ Q.mT, Q @ B, in_turn=True) == rank).all()


def test_identical_subsystems():
    for _ in range(30):
        part = RANDOM.normal(size=(7, 7))
        assert lengths(scipy.linalg.block_diag(part, part), RANDOM.normal(size=(14, 2)), in_turn=False) == [
            7,
            7,
        ]


def test_units_do_not_matter():
    A, B = RANDOM.normal(size=(200, 6, 6)), RANDOM.normal(size=(200, 6, 2))
    D = 10 ** RANDOM.uniform(-8, 8, size=(200, 6, 1))
    assert (chain_lengths(1e-20 * D * A / D.mT, D * B * [1e-30, 1e30], in_turn=True) == 3).all()


def test_zero_and_repeated_columns():
    assert lengths(np.eye(3, k=1), [[0, 0, 0], [0, 0, 0], [0, 0.1, 0.3]], in_turn=True) == [0, 3, 0]
    assert lengths(np.zeros((2, 2)), np.eye(2), in_turn=False) == [1, 1]
