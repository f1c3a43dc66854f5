import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

from study.linalg.search.conditioning_bound import ACCURACY, conditioning_bounds

TARGETS = np.array([-1, -2, -3, -4, -1 + 2j, -1 - 2j])


def plant(seed, m, decades=0):
    random = np.random.default_rng(seed)
    units = 10 ** random.uniform(-decades, decades, (6, 1))
    return units * random.normal(size=(6, 6)) / units.T, units * random.normal(size=(6, m))


def bound(A, B, targets=TARGETS, E=None):
    return conditioning_bounds(A[None], B[None], np.array([targets], complex), E if E is None else E[None])[0]


def only_condition(A, b, targets):
    """With one input, the eigenvector of each target is (A - target I)^-1 b."""
    with mpmath.workdps(80):
        A, X = mpmath.matrix(A.tolist()), mpmath.zeros(len(A))
        for j, target in enumerate(targets.tolist()):
            x = mpmath.lu_solve(A - target * mpmath.eye(len(A)), mpmath.matrix(b.tolist()))
            X[:, j] = x / mpmath.norm(x)
        return mpmath.mnorm(X, "f") * mpmath.mnorm(X**-1, "f")


@pytest.mark.parametrize("decades", [0, 2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_with_one_input_it_is_just_under_the_only_condition(seed, decades):
    A, b = plant(seed, 1, decades)
    true, found = only_condition(A, b, TARGETS), bound(A, b)
    assert true * (1 - ACCURACY / 10) < found <= true if true < 1e9 else np.isnan(found)


def test_the_search_reaches_the_optimum_of_the_relaxed_problem():
    (A, B), targets = plant(5, 2), -np.arange(1.0, 7)
    annihilator = scipy.linalg.null_space(B.T).T
    spaces = np.array([scipy.linalg.null_space(annihilator @ (A - z * np.eye(6))) for z in targets])

    def log_condition(x):
        R = x.reshape(6, 2, 2)
        X = np.hstack(spaces @ (R / np.linalg.norm(R, axis=(1, 2), keepdims=True)))
        return np.log(6**0.5 * np.linalg.norm(np.linalg.pinv(X)))

    least = np.exp(scipy.optimize.minimize(log_condition, np.tile([1.0, 0, 0, 1], 6)).fun)
    assert least * (1 - ACCURACY / 5) < bound(A, B, targets) <= least


def test_with_an_input_for_each_state_it_is_n():
    assert bound(*plant(0, 6)) == bound(*plant(0, 7), [-1] * 6) == 6


def test_only_the_range_of_B_matters():
    A, B = plant(1, 2)
    assert bound(A, np.hstack([B * [2.0**-70, 2.0**70], B, 0 * B])) == pytest.approx(
        bound(A, B), rel=ACCURACY / 10
    )


def test_other_roundings_give_the_same_bound():
    (A, B), Q = plant(2, 2), scipy.linalg.qr(plant(3, 1)[0])[0]
    assert bound(Q @ A @ Q.T, Q @ B, TARGETS[::-1]) == pytest.approx(bound(A, B), rel=ACCURACY / 10)
    E = plant(4, 1)[0]
    assert bound(E @ A, E @ B, E=E) == pytest.approx(bound(A, B), rel=ACCURACY / 10)


def test_targets_may_be_the_open_loop_poles():
    A = np.array([[-1.0, 3], [0, -2]])  # Its eigenvectors have an angle whose sine is 10^-1/2.
    assert bound(A, np.array([[0.0], [1]]), [-1, -2]) == pytest.approx(2 * 10**0.5, rel=1e-6)


def test_there_is_none_for_a_defective_loop_or_a_fixed_mode():
    assert np.isnan(bound(*plant(0, 1), [-1, -1, -2, -3, -4, -5]))
    assert np.isnan(bound(np.diag([1.0, -7]), np.eye(2, 1), [-1, -7]))
    assert np.isnan(bound(np.diag([1.0, -7]), np.zeros((2, 1)), [-1, -2]))
