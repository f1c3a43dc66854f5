import numpy as np
import pytest

import study
from tests.reference import designs, true_measures


def test_thesis_example_3_1():
    np.testing.assert_allclose(
        study.place([[1, -1], [2, 4]], [2, 0], [-3, -5], "dyadic").gain, [[6.5, 15.25]]
    )


def test_thesis_example_3_2():
    design = study.place(np.eye(2), [[3, 2], [-1, -2]], [-2, -3], "dyadic", pre_feedback=np.eye(2), q=[0, 1])
    np.testing.assert_allclose(design.gain, [[1, 0], [-1, -3]], atol=1e-14)
    np.testing.assert_allclose(design.A - design.B @ design.gain, [[0, 6], [-1, -5]], atol=1e-14)


def test_pre_feedback_only_where_a_is_not_cyclic():
    for design in designs("dyadic", 3, n=4, m=2):
        assert np.linalg.matrix_rank(design.gain) == 1
    for design in designs("dyadic", 3, family="noncyclic", n=4, m=2):
        assert np.linalg.matrix_rank(design.gain) == 2
        assert (design.details["q"] == 1).all()
        assert true_measures(design)["pole_error"] < 1e-8


@pytest.mark.parametrize("B", [[[1, -1], [1, 0]], [[0.1 + 0.2, -0.3], [0.7, -0.1 * 7]]])
def test_default_direction_gives_way(B):
    design = study.place(np.diag([1, 2]), B, [-1, -2], "dyadic")
    assert design.status == "ok"
    assert not design.details["pre_feedback"].any()
    assert (design.details["q"] != 1).all()


def test_chosen_direction_is_kept():
    with pytest.raises(study.StudyError, match="does not reach every state"):
        study.place(np.diag([1, 2]), np.eye(2), [-1, -2], "dyadic", q=[1, 0])


@pytest.mark.parametrize(("q", "cause"), [([1], "of length 2"), ([0, 0], "zero"), ("rand", '"random"')])
def test_bad_direction(q, cause):
    with pytest.raises(study.StudyError, match=f"q: .*{cause}"):
        study.place(np.diag([1, 2]), np.eye(2), [-1, -2], "dyadic", q=q)
