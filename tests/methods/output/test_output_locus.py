import numpy as np
import pytest

import study
from tests.reference import columns, designs, gaussian, true_measures

pytestmark = pytest.mark.filterwarnings("ignore::study.AccuracyWarning")


def place(plant, poles, **options):
    return study.place(plant[0], plant[1], poles, "output_locus", C=plant[2], **options)


def test_example_of_the_paper():
    plant = np.eye(4, k=1), [[1, 0], [1, 0], [0, 1], [0, 1]], np.eye(4)[:2]
    design = place(plant, [-2, -3], first_stage=[[4, 0], [0, 0]])
    np.testing.assert_allclose(
        design.gain, [[17.61316302, -6.69113843], [-54.45265207, 26.76455372]], atol=5e-9, rtol=0
    )
    np.testing.assert_allclose(design.details["k2"], [1, -4])
    assert design.details["parameter"] == pytest.approx(-(289 + 80 * 10**0.5) / 81, rel=1e-12)
    np.testing.assert_allclose(design.details["locus_denominator"], [1, -0.1, -0.6])
    np.testing.assert_allclose(design.details["locus_numerator"], [0, -0.9, -1.4])
    np.testing.assert_allclose(design.poles[2:].mean(), -2.96101229, atol=5e-9, rtol=0)
    np.testing.assert_allclose(design.poles, [-2, -3, -2.96101229, -2.96101229], atol=5e-6)


@pytest.mark.parametrize("timebase", ["continuous", "discrete"])
@pytest.mark.parametrize(("n", "m", "p"), [(4, 2, 2), (6, 3, 3), (7, 2, 3), (6, 3, 2), (4, 1, 2)])
def test_no_gain_on_the_locus_is_better(n, m, p, timebase):
    for design in designs("output_locus", 8, n=n, m=m, p=p, timebase=timebase):
        details = design.details
        assert details["dual"] == (p < m)
        assert len(design.targets) == m + p - 2
        assert design.metrics["pole_error"] < 1e-6
        g, t = details["locus_denominator"], details["locus_numerator"]
        others = design.poles[m + p - 2 :]
        np.testing.assert_allclose(np.poly(others).real, g + details["parameter"] * t, rtol=1e-6, atol=1e-6)
        size = np.abs if design.discrete else np.real
        grid = min(size(np.roots(g + x * t)).max() for x in np.linspace(*details["parameter_range"], 200))
        assert size(others).max() <= grid + 1e-4


@pytest.mark.parametrize(
    "poles",
    [
        [-1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j],
        [-1, -1, -1, -1],
        [-1 + 1j, -1 - 1j] * 2,
        [-1, -1 + 1j, -1 - 1j, -2],
    ],
)
def test_complex_and_repeated_targets(poles):
    design = place(gaussian(1, 6, 3), poles)
    assert design.status in ("ok", "unstable")
    remainder = np.polydiv(np.poly(design.A - design.B @ design.gain @ design.C), np.poly(poles))[1]
    assert np.abs(remainder).max() < 1e-6


def test_takes_the_slowest_that_split():
    design = place(gaussian(2, 5, 2), [-5, -0.1 + 1j, -0.1 - 1j, -2, -1])
    assert design.targets.tolist() == [-1, -2]


def test_no_split():
    assert (columns("output_locus", 3, n=4, m=2, poles="butterworth")["status"] == 5).all()


@pytest.mark.parametrize(
    ("n", "m", "p"), [(3, 2, 2), (4, 2, 3), (4, 3, 2), (4, 2, 4), (2, 2, 2), (1, 1, 1), (4, 4, 1)]
)
def test_assigns_all_where_it_can(n, m, p):
    for design in designs("output_locus", 2, n=n, m=m, p=p, poles="butterworth"):
        assert len(design.targets) == n
        assert true_measures(design)["pole_error"] < 1e-9


def test_gain_limit():
    values = columns({"name": "output_locus", "max_gain": 40.0}, 300, n=4, m=2, poles="real")
    norm, limited = values["gain_norm_fro"], values["gain_limited"]
    assert 0.1 < limited.mean() < 0.6
    assert (norm[~limited] < 40).all()
    assert np.isclose(norm[limited], 40).mean() > 0.8
    assert (norm[limited] > 40 - 1e-9).all()


def test_repeated_inputs_get_no_gain():
    A, B, C = gaussian(3, 5, 2, 3)
    design = place((A, B[:, [0, 0, 1]], C), [-1, -2, -3, -4, -5])
    assert not design.gain[1].any()
    assert len(design.targets) == 3


def test_unobservable_mode():
    with pytest.raises(
        study.StudyError, match="not observable: the mode at 3 cannot be moved, and it is unstable"
    ):
        place((np.diag([1.0, 2, 3]), [[1, 2], [1, 0], [1, 1]], np.eye(3)[:2]), [-1, -2, -3])
