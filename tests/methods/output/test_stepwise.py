import numpy as np
import pytest

import study
from tests.reference import gaussian

pytestmark = pytest.mark.filterwarnings("ignore::study.AccuracyWarning")

POLES = np.array([-2, -0.5, -1 + 1j, -1 - 1j, -3, -1.5 + 2j, -1.5 - 2j])


def plants(count, n, m):
    return [np.stack(each) for each in zip(*(gaussian(seed, n, m) for seed in range(count)), strict=True)]


def both(A, B, C, poles, **options):
    return (
        study.place(A, B, poles, "output_complete", C, fallback=fallback, **options)
        for fallback in ("margin", "stepwise")
    )


@pytest.mark.parametrize("dt", [None, 1])
def test_it_keeps_more_targets_in_a_stable_loop_within_the_limit(dt):
    A, B, C = plants(12, 7, 3)
    A, poles, limit = (A / 2, np.exp(POLES), 0.5) if dt else (A, POLES, 3.0)
    margin, stepwise = both(A, B, C, poles, max_gain=limit, dt=dt)
    before, after = margin.metrics["n_assigned"], stepwise.metrics["n_assigned"]
    assert (after >= before).all() and (after > before).sum() >= 4
    assert ((stepwise.status == "ok") >= (margin.status == "ok")).all()
    assert (np.linalg.norm(stepwise.gain, axis=(1, 2)) <= limit).all()
    np.testing.assert_array_equal(stepwise.gain[after == before], margin.gain[after == before])
    for row in np.flatnonzero(after > before):
        found = np.linalg.eigvals(A[row] - B[row] @ stepwise.gain[row] @ C[row])
        kept = stepwise.targets[row, : int(after[row])]
        assert np.isin(kept, poles).all() and np.isin(kept.conj(), kept).all()
        assert np.abs(kept[:, None] - found).min(axis=1).max() < 1e-5
        assert np.abs(found).max() < 1 if dt else found.real.max() < 0


# s^3 + 3 s^2 + k1 s + k0: any two poles can be placed, and the three sum to -3.
FIXED_SUM = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -3.0]]), np.eye(3)[:, 2:], np.eye(3)[:2]


@pytest.mark.parametrize(
    ("poles", "kept"),
    [
        ([-4, -0.5, -1], [-0.5, -1]),
        ([-4, -2, -3], [-2]),
        ([-5, -1 + 1j, -1 - 1j], [-1 + 1j, -1 - 1j]),
        ([-2.5, -2 + 1j, -2 - 1j], [-2.5]),
        ([-4, -5, -6], []),
        ([-2, -2.5], [-2]),
        ([-4, -5], []),
    ],
)
def test_it_keeps_the_most_that_can_be_kept(poles, kept):
    A, B, C = FIXED_SUM
    design = study.place(A, B, poles, "output_complete", C, fallback="stepwise")
    assert (design.status, design.targets.tolist()) == ("ok", kept)


def test_a_placement_stays_if_no_loop_is_stable():
    A, B, C = FIXED_SUM
    margin, stepwise = both(np.abs(A), B, C, [-1, -2])
    assert (stepwise.status, len(stepwise.targets)) == ("unstable", 2)
    np.testing.assert_array_equal(stepwise.gain, margin.gain)


def test_the_smallest_gain_yields_before_a_target_does():
    smallest, stepwise = both(*plants(6, 5, 3), [-1, -2], objective="gain_norm")
    assert (smallest.status == "unstable").any()
    assert (stepwise.status == "ok").all() and (stepwise.metrics["n_assigned"] == 2).all()


def test_bits_do_not_depend_on_neighbours():
    A, B, C = plants(6, 5, 2)
    poles = np.array([POLES[:5], POLES[2:], [-1, -2, -3, -4, -5]] * 2)
    whole = study.place(A, B, poles, "output_complete", C, fallback="stepwise")
    assert len(set(whole.metrics["n_assigned"])) > 1
    for row in range(6):
        alone = study.place(A[row], B[row], poles[row], "output_complete", C[row], fallback="stepwise")
        np.testing.assert_array_equal(alone.gain, whole.gain[row])
