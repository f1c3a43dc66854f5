import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize

import study
from study.linalg.search.schur_step import added_departure

RNG = np.random.default_rng(11)
A, B = RNG.normal(size=(12, 6, 6)), RNG.normal(size=(12, 6, 6))
TARGETS = {
    "distinct": [-1, -2 + 1j, -2 - 1j, -3, -1 + 2j, -1 - 2j],
    "repeated": [-1] * 4 + [-2] * 2,
    "repeated pairs": [-1 + 1j, -1 - 1j] * 3,
    "deadbeat": [0] * 6,
}


def place(A, B, kind, method="schur", **options):
    return study.place(A, B, TARGETS[kind], method, dt=1 if kind == "deadbeat" else None, **options)


def departure(A, B, K, poles):
    """The square of Henrici's departure from normality."""
    return ((A - B @ K) ** 2).sum(axis=(-2, -1)) - (np.abs(poles) ** 2).sum()


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("m", [1, 2, 3, 5])
def test_the_loop_has_the_targets_polynomial_whatever_its_neighbours(kind, m):
    design = place(A, B[:, :, :m], kind)
    assert (design.status == "ok").all()
    for loop in A - B[:, :, :m] @ design.gain:
        np.testing.assert_allclose(np.poly(loop), np.poly(TARGETS[kind]), rtol=1e-6, atol=1e-6)
    np.testing.assert_array_equal(place(A[9], B[9, :, :m], kind).gain, design.gain[9])


def test_plants_with_unlike_targets_and_ranks_share_a_stack():
    poles, inputs = np.array([*TARGETS.values()][:3] * 2), B[:6, :, :3].copy()
    inputs[::2, :, 1] = 2 * inputs[::2, :, 0]
    design = study.place(A[:6], inputs, poles, "schur")
    assert (design.status == "ok").all() and not design.gain[::2, 1].any()
    for row in range(6):
        alone = study.place(A[row], inputs[row], poles[row], "schur")
        np.testing.assert_array_equal(alone.gain, design.gain[row])


@pytest.mark.parametrize("kind", TARGETS)
def test_one_input_gives_the_only_gain(kind):
    ours, ackermann = (place(A, B[:, :, :1], kind, method).gain for method in ("schur", "dyadic"))
    np.testing.assert_allclose(ours, ackermann, rtol=1e-6)


@pytest.mark.parametrize("kind", TARGETS)
def test_as_many_inputs_as_states_give_a_normal_loop(kind):
    loop = A - B @ place(A, B, kind).gain
    np.testing.assert_allclose(loop @ loop.mT, loop.mT @ loop, atol=1e-9)


def test_targets_on_the_plants_own_poles():
    poles = np.linalg.eigvals(A[0])
    design = study.place(A[0], B[0, :, :2], poles, "schur")
    np.testing.assert_allclose(np.poly(A[0] - B[0, :, :2] @ design.gain), np.poly(poles), atol=1e-9)


def test_the_third_vector_adds_the_least_that_any_could():
    a, b, poles = A[0, :4, :4], B[0, :4, :2], [-4, -3, -2, -1]
    loop = a - b @ study.place(a, b, poles, "schur", tries=1).gain
    X, _ = np.linalg.qr(np.hstack([null_space(loop - pole * np.eye(4), 1e-10) for pole in poles]))
    fixed, earlier, third = null_space(b.T).T, X[:, :2], X[:, 2]

    def constraints(w):
        y, v = w[:4], w[4:]
        return np.hstack([fixed @ (a @ y + 2 * y - earlier @ v), earlier.T @ y, y @ y - 1])

    peer = minimize(
        lambda w: w[4:] @ w[4:], np.ones(6), constraints={"type": "eq", "fun": constraints}, tol=1e-12
    )
    assert ((earlier.T @ loop @ third) ** 2).sum() == pytest.approx(peer.fun, rel=1e-5)


def test_what_a_pair_adds_is_what_its_columns_of_the_schur_form_hold():
    z = RNG.normal(size=(6, 2))
    R = np.linalg.qr(z[2:], mode="r")
    columns = np.vstack([z[:2], R @ [[-1, 3], [-3, -1]]]) @ np.linalg.inv(R)
    added = added_departure((z @ [1, 1j])[None, :, None], 2, np.array([3.0]))
    assert added.item() == pytest.approx((columns**2).sum() - 2 * abs(-1 + 3j) ** 2)


@pytest.mark.parametrize("kind", TARGETS)
def test_it_is_nearer_to_normal_than_robust_and_more_tries_never_hurt(kind):
    b = B[:, :, :2]
    robust, once, often = (
        departure(A, b, place(A, b, kind, **keywords).gain, TARGETS[kind])
        for keywords in ({"method": "robust"}, {"tries": 1}, {})
    )
    assert (often <= once * (1 + 1e-12)).all() and np.median(often / robust) < 0.9


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize("m", [2, 3, 5])
def test_another_basis_of_the_inputs_and_other_rounding_give_the_same_loop(kind, m):
    """LAPACK then returns other bases of every null space, as another build may."""
    chain = np.eye(6, k=1), np.eye(6)[:, 6 - m :]
    a, b = np.concatenate([A, [chain[0]]]), np.concatenate([B[:, :, :m], [chain[1]]])
    mixed = b @ (np.eye(m) + B[0, :m, :m] / 4)[:, ::-1]
    np.testing.assert_allclose(mixed @ place(a, mixed, kind).gain, b @ place(a, b, kind).gain, atol=1e-7)


def test_the_order_of_the_targets_does_not_matter():
    poles = TARGETS["distinct"]
    listed, backwards = (study.place(A, B[:, :, :2], each, "schur").gain for each in (poles, poles[::-1]))
    np.testing.assert_array_equal(listed, backwards)
