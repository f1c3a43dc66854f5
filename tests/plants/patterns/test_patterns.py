import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scipy.signal import buttap, step

from study.base.errors import StudyError
from study.config import load
from study.experiment.case import Case
from study.experiment.ensemble import draw
from study.readers.poles import parse_poles


def targets(pattern, n, timebase="continuous", family="gaussian", **options):
    return draw(Case("x", family, n, min(n, 2), 1, {}, pattern, options, timebase), 1, range(20))[1]


def shifted(A, dt=None):
    n = len(A)
    plant = {"A": A.tolist(), "B": [[1.0]] * n, "C": [[1.0] * n], "dt": dt}
    return draw(
        Case("x", "file", n, 1, 1, plant, "shifted", {}, "discrete" if dt else "continuous"), 1, range(1)
    )[1][0]


def least_gap(poles):
    return np.abs(poles[:, None] - poles)[np.triu_indices(len(poles), 1)].min()


@pytest.mark.parametrize(
    "pattern", ["mixed", "butterworth", "real", "shifted", "random", "repeated", "response"]
)
@pytest.mark.parametrize("timebase", ["continuous", "discrete"])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 16])
def test_targets_are_stable_and_in_the_common_form(pattern, timebase, n):
    stack = targets(pattern, n, timebase)
    assert stack.shape == (20, n)
    assert (np.abs(stack) < 1).all() if timebase == "discrete" else (stack.real < 0).all()
    for row in stack:
        assert np.array_equal(row, parse_poles(row))


@pytest.mark.parametrize("n", [1, 2, 5, 8])
def test_butterworth_agrees_with_scipy(n):
    poles = targets("butterworth", n, radius=2)[0]
    np.testing.assert_allclose(np.poly(poles), np.poly(2 * buttap(n)[1]), rtol=1e-14)


def test_real_and_mixed():
    assert targets("real", 5, radius=2)[0].tolist() == [-2, -1.75, -1.5, -1.25, -1]
    assert targets("real", 5, radius=2, count=2)[0].tolist() == [-2, -1]
    pair = targets("butterworth", 2)[0].tolist()
    assert targets("mixed", 4)[0].tolist() == [-1.5, -0.75, *pair]
    assert targets("mixed", 5)[0].tolist() == [-1.5, -1.125, -0.75, *pair]


@pytest.mark.parametrize("radius", [1.5, 20])
def test_discrete_targets_are_the_exponentials(radius):
    expected = parse_poles(np.exp(targets("mixed", 8, radius=radius)[0]))
    np.testing.assert_allclose(targets("mixed", 8, "discrete", radius=radius)[0], expected, rtol=1e-13)


def test_explicit_values_are_taken_as_given():
    values = ["0.1-0.2i", 1 / 3, "0.1+0.2j"]
    assert targets("explicit", 5, "discrete", values=values)[7].tolist() == [0.1 + 0.2j, 0.1 - 0.2j, 1 / 3]


def test_shifted_mirrors_then_moves_in_proportion_to_the_plant():
    A = block_diag([[3, 4], [-4, 3]], [[-2.0]])
    np.testing.assert_allclose(shifted(A), [-4, -17 / 3 + 4j, -17 / 3 - 4j])
    np.testing.assert_allclose(shifted(1e6 * A), 1e6 * shifted(A))
    np.testing.assert_allclose(np.log(shifted(expm(A * 1e-3), 1e-3)) / 1e-3, shifted(A), rtol=1e-3)


@pytest.mark.parametrize("dt", [None, 1.0])
@pytest.mark.parametrize("A", [np.eye(4, k=1), np.eye(4), np.zeros((4, 4)), np.array([[1, -1.0], [1, -1]])])
def test_shifted_separates_repeated_poles(A, dt):
    assert least_gap(shifted(A, dt)) > 0.004


def test_shifted_separates_the_poles_of_identical_subsystems():
    assert min(least_gap(row) for row in targets("shifted", 8, family="noncyclic")) > 0.01


def test_repeated_and_deadbeat():
    assert targets("repeated", 5, radius=2)[0].tolist() == [-2, -2, -1.5, -1.5, -1]
    assert targets("repeated", 3, multiplicity=9)[0].tolist() == [-1.5] * 3
    assert targets("deadbeat", 4, "discrete", count=3)[0].tolist() == [0, 0, 0]
    with pytest.raises(StudyError, match="only in discrete time"):
        load({"methods": ["refined"], "cases": [{"n": 4, "m": 2, "poles": "deadbeat"}]})


@pytest.mark.parametrize("n", [1, 2, 5, 8, 30])
def test_circle_has_the_roots_of_its_polynomial(n):
    poles = targets("circle", n, "discrete", radius=0.8)[0]
    assert np.array_equal(poles, parse_poles(poles))
    np.testing.assert_allclose(poles**n, -(0.8**n), rtol=1e-13)
    assert len(set(poles)) == n


def test_circle_is_discrete_and_stable_whatever_the_sample_time():
    case = {"n": 4, "m": 2, "poles": "circle"}
    sampled = load({"methods": ["refined"], "cases": [case | {"sample_time": 0.01}]}).cases[0]
    np.testing.assert_allclose(np.abs(draw(sampled, 1, range(1))[1]), 0.9)
    with pytest.raises(StudyError, match="only in discrete time"):
        load({"methods": ["refined"], "cases": [case]})
    unstable = {"poles": {"pattern": "circle", "radius": 1}, "timebase": "discrete"}
    with pytest.raises(StudyError, match=r"radius.*less than 1"):
        load({"methods": ["refined"], "cases": [case | unstable]})


def test_response_meets_its_specification():
    denominator = np.poly(targets("response", 2, overshoot=0.2, settling_time=3)[0])
    t, y = step((denominator[-1], denominator), T=np.linspace(0, 6, 2000))
    assert y.max() == pytest.approx(1.2, abs=1e-4)
    assert 2.5 < t[np.abs(y - 1) > 0.02].max() < 3.1
    assert targets("response", 5, overshoot=0)[0].tolist() == [-0.5, -0.5, -1.5, -2.25, -3]


@pytest.mark.parametrize("radius", [0.01, 1.5, 20])
def test_random_discrete_targets_are_the_exponentials(radius):
    expected = [parse_poles(np.exp(row)) for row in targets("random", 7, radius=radius)]
    np.testing.assert_allclose(targets("random", 7, "discrete", radius=radius), expected, rtol=1e-12)


def test_published_random_targets_never_change():
    assert targets("random", 2, "discrete")[3].tolist() == [
        (0.4163691007068513 + 0j),
        (0.3568216910941874 + 0j),
    ]
