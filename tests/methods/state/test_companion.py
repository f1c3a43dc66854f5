import numpy as np
import pytest

import study
from tests.reference import gaussian

EXACT = ["refined", "dyadic", "bass_gura", "companion", "model_following"]
PAIRS = [-1 + 1j, -1 - 1j, -2 + 1j, -2 - 1j, -3 + 1j, -3 - 1j]


@pytest.mark.parametrize("method", EXACT)
def test_single_input_worked_examples(method):
    np.testing.assert_allclose(study.place([[-1, 3], [0, 2]], [1, 2], [-3, -4], method).gain, [[2, 3]])
    np.testing.assert_allclose(study.place([[1, -1], [2, 4]], [2, 0], [-3, -5], method).gain, [[6.5, 15.25]])


def test_rughs_example():
    A, B = [[0, 1, 0], [0, 0, 0], [0, 0, 0]], [[0, 0], [1, 0], [0, 1]]
    design = study.place(A, B, [-1, -2, -3], "companion")
    np.testing.assert_allclose(design.gain, [[0, 0, -1], [6, 11, 6]])
    assert list(design.details["indices"]) == [2, 1]


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6])
def test_with_one_input_all_exact_methods_agree(n, dt):
    A, B, _ = gaussian(n, n, 1)
    poles = np.array(PAIRS[: n - n % 2] + [-1] * (n % 2)) / (4 if dt else 1)
    first, *others = (study.place(A, B, poles, method, dt=dt).gain for method in EXACT)
    for gain in others:
        np.testing.assert_allclose(gain, first, rtol=1e-8)


@pytest.mark.parametrize(("m", "sizes"), [(3, [2, 2, 2]), (2, [6]), (6, [2, 2, 2])])
def test_separate_blocks_are_joined_only_where_real_poles_are_lacking(m, sizes):
    A, B, _ = gaussian(0, 6, m)
    design = study.place(A, B, PAIRS, "companion", blocks="separate")
    T = design.details["transform"]
    closed = T @ (A - B @ design.gain) @ np.linalg.inv(T)
    outside = np.repeat(np.arange(len(sizes)), sizes)
    assert design.status == "ok"
    assert np.abs(closed[outside[:, None] != outside]).max(initial=0) < 1e-9


def test_rescaling_leaves_ordinary_plants_alone_and_saves_extreme_ones():
    A, B, _ = gaussian(1, 6, 2)
    plain = study.place(A, B, PAIRS, "companion", rescale=False).gain
    np.testing.assert_array_equal(study.place(A, B, PAIRS, "companion").gain, plain)
    fast = 1e9 * A, B, 1e9 * np.array(PAIRS), "companion"
    assert study.place(*fast).status == "ok"
    with pytest.warns(study.AccuracyWarning):
        study.place(*fast, rescale=False)


def test_bass_gura_takes_the_first_input_that_reaches_every_state():
    A = np.diag([1.0, 2.0])
    gain = study.place(A, [[1, 1, 1], [0, 1, 2]], [-1, -2], "bass_gura").gain
    np.testing.assert_allclose(gain, [[0, 0], [-6, 12], [0, 0]])
    with pytest.raises(study.StudyError, match="no single input"):
        study.place(A, np.eye(2), [-1, -2], "bass_gura")


@pytest.mark.parametrize("dt", [None, 1])
@pytest.mark.parametrize("m", [1, 2, 3])
def test_model_following_without_input_weight_is_companion(m, dt):
    A, B, root = gaussian(m, 4, m, 4)
    poles, Q = np.array(PAIRS[:4]) / (4 if dt else 1), root @ root.T + np.eye(4)
    expected = study.place(A, B, poles, "companion", dt=dt).gain
    for R in (0, 1e-13):
        gain = study.place(A, B, poles, "model_following", dt=dt, Q=Q, R=R).gain
        np.testing.assert_allclose(gain, expected, rtol=1e-7)


@pytest.mark.parametrize(("stages", "gain"), [(1, 1.363636), (2, 1.385017), (3, 1.385299), (None, 1.385303)])
def test_model_following_reproduces_thesis_5_1(stages, gain):
    with pytest.warns(study.AccuracyWarning):
        design = study.place(2, 1, [0.5], "model_following", dt=1, Q=20, R=2, stages=stages)
    assert design.gain[0, 0] == pytest.approx(gain, abs=5e-7)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("bass_gura", {}),
        ("companion", {"blocks": "separate"}),
        ("model_following", {"R": 0.1}),
        ("lqr", {}),
        ("output_dyadic", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::study.AccuracyWarning")
def test_a_plants_bits_do_not_depend_on_its_neighbours(method, options):
    A, B, C = (np.array(M) for M in zip(*(gaussian(seed, 5, 2) for seed in range(11)), strict=True))
    A[3], B[5, :, 0] = 1e3 * A[3], 0
    poles = [-0.5, *PAIRS[:4]]
    together = study.place(A, B, poles, method, C=C, **options).gain
    for row in range(11):
        alone = study.place(A[row], B[row], poles, method, C=C[row], **options).gain
        np.testing.assert_array_equal(together[row], alone)
