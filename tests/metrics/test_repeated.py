"""Eigenvector conditions where poles repeat."""

import numpy as np
import pytest

import study
from tests.reference import gaussian

PLANTS = [np.array(M) for M in zip(*(gaussian(seed, 8, 4)[:2] for seed in range(24)), strict=True)]


@pytest.mark.parametrize("name", ["cond_eigenvectors", "cond_frobenius"])
def test_one_gain_has_one_condition_whoever_rounded_it(name):
    robust, knv = (study.place(*PLANTS, [-1] * 4 + [-2] * 4, method) for method in ("robust", "knv"))
    np.testing.assert_allclose(robust.gain, knv.gain, atol=1e-9)
    np.testing.assert_allclose(robust.metrics[name], knv.metrics[name], rtol=1e-6)


def test_the_search_for_the_best_conditioning_wins_at_double_poles():
    robust, knv = (study.place(*PLANTS, [-1, -2, -3, -4] * 2, method) for method in ("robust", "knv"))
    assert (robust.metrics["cond_frobenius"] <= 1.001 * knv.metrics["cond_frobenius"]).all()


def test_a_jordan_block_stays_ill_conditioned():
    assert (study.place(*PLANTS, [-1] * 4 + [-2] * 4, "dyadic").metrics["cond_eigenvectors"] > 1e6).all()


def test_deadbeat_with_an_input_for_each_state_is_perfectly_conditioned():
    A, B, _ = gaussian(0, 3, 3)
    assert study.place(A, B, [0, 0, 0], dt=1).metrics["cond_eigenvectors"] == pytest.approx(1)
