import json

import control
import flint
import numpy as np
import pytest

import study
from tests.reference import gaussian


@pytest.mark.parametrize(("dt", "peer"), [(None, control.lqr), (1, control.dlqr)])
@pytest.mark.parametrize("fixed", [0, 2])
def test_agrees_with_python_control(dt, peer, fixed):
    A, B, C = gaussian(1, 6, 2)
    if fixed:
        A[4:], B[4:] = -0.5 * np.eye(6)[4:], 0
    Q, R = C.T @ C, [[2, 0.5], [0.5, 1]]
    design = study.place(A, B, method="lqr", dt=dt, Q=Q, R=R)
    np.testing.assert_allclose(design.gain, peer(A, B, Q, R)[0], rtol=1e-8)
    assert design.status == "ok"


@pytest.mark.parametrize(("dt", "peer"), [(None, control.lqe), (1, control.dlqe)])
def test_kalman_filter_agrees_with_python_control(dt, peer):
    A, B, C = gaussian(2, 4, 2, 3)
    V, W = np.diag([1.0, 2, 3, 4]), np.diag([0.1, 0.2, 0.3])
    design = study.compensator(A, B, C, [-0.1, -0.2, -0.3, -0.4], dt=dt, process_noise=V, measurement_noise=W)
    np.testing.assert_allclose(design.details["observer_gain"], peer(A, np.eye(4), C, V, W)[0], rtol=1e-9)


@pytest.mark.parametrize("dt", [None, 1])
def test_the_units_of_the_states_do_not_matter(dt):
    A, B, _ = gaussian(3, 6, 2)
    D = np.logspace(-8, 8, 6)
    scaled = study.place(A * D / D[:, None], B / D[:, None], method="lqr", dt=dt, Q=np.diag(D**2))
    np.testing.assert_allclose(scaled.gain / D, study.place(A, B, method="lqr", dt=dt).gain, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "error"), [("chow_kokotovic", 1e-9), ("laub_6", 1e-9), ("wilkinson_20", 1e-6)]
)
def test_hard_plants_against_multi_precision(shared_data, name, error):
    plant = json.loads((shared_data / "benchmarks" / f"{name}.json").read_text())
    design = study.place(plant["A"], plant["B"], method="lqr")
    A, B, n = design.A, design.B, len(design.A)
    with flint.ctx.workprec(300):
        Z = flint.arb_mat(np.block([[A, -B @ B.T], [-np.eye(n), -A.T]]).tolist())
        for _ in range(60):  # The matrix sign function of the Hamiltonian.
            Z = ((Z + Z.inv()) / 2).mid()
        rows = (Z + flint.arb_mat(np.eye(2 * n).tolist())).tolist()[:n]
        left, right = (flint.arb_mat([row[half] for row in rows]) for half in (slice(n), slice(n, None)))
        exact = -np.array((flint.arb_mat(B.T.tolist()) * right.solve(left)).tolist(), float)
    assert np.abs(design.gain - exact).max() / np.abs(exact).max() < error


def test_without_a_state_weight_unstable_poles_are_mirrored():
    design = study.place(np.diag([1.0, -2.0]), [1, 1], method="lqr", Q=0)
    np.testing.assert_allclose(np.sort(design.poles.real), [-2, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"R": 0}, "R: must be positive"),
        ({"Q": [[1, 2], [2, 1]]}, "Q: must be positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "Q: must be symmetric"),
        ({"Q": [1, 1]}, "Q: must be a finite number or a square matrix"),
        ({"Q": np.eye(3)}, "Q: must be 2 x 2"),
        ({"Q": 0}, "no stabilising solution"),
    ],
)
def test_bad_weights(options, message):
    with pytest.raises(study.StudyError, match=message):
        study.place([[0, 1], [0, 0]], [0, 1], method="lqr", **options)
