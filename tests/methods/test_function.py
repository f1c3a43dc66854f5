import sys
import threading
from functools import partial

import numpy as np
import pytest

import study
from study.config import load

A, B, POLES = np.array([[0.0, 1], [0, 0]]), np.array([[0.0], [1]]), [-1, -2]


def coefficients(A, B, poles, scale: float = 1.0):
    return scale * np.poly(poles)[:0:-1]


def test_a_function_is_judged_like_any_method():
    design = study.place(A, B, POLES, coefficients)
    assert (design.status, design.method, design.gain.tolist()) == ("ok", "coefficients", [[2, 3]])
    with pytest.warns(study.AccuracyWarning):
        assert study.place(A, B, POLES, coefficients, scale=2).gain.tolist() == [[4, 6]]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda A, B, poles: [[2], [3]], "shape (2, 1), not (1, 2)"),
        (lambda A, B, poles: [[2, 3j]], "complex"),
        (lambda A, B, poles: [[2, np.inf]], "not finite"),
        (lambda A, B, poles: None, "NoneType"),
        (lambda A, B, poles: [[2], [3, 4]], "not a matrix"),
        (lambda A, B, poles: 1 / 0, "ZeroDivisionError"),
        (lambda A, B, poles: sys.exit(3), "SystemExit"),
    ],
)
def test_a_bad_answer_is_failed_with_a_reason(function, reason):
    design = study.place(A[None], B[None], POLES, function)
    assert design.status[0] == "failed" and reason in design.reason[0]


def test_a_function_cannot_spoil_the_request():
    def vandal(A, B, poles):
        A[:], B[:], poles[:] = 7, 7, 7
        return [2, 3]

    design = study.place(A, B, POLES, vandal)
    assert design.status == "ok" and design.A.tolist() == [[0, 1], [0, 0]]


def test_the_timebase_and_open_options_arrive():
    seen = []

    def spy(A, B, poles, discrete, **options):
        seen.append((discrete, options))
        return [2, 3]

    study.place(A, B, POLES, spy, dt=1, weights=np.ones(2))
    assert seen == [(True, {"weights": [1, 1]})]


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ([lambda A, B: 0], r"must take \(A, B, poles\)"),
        ([{"name": coefficients, "scal": 1}], 'did you mean "scale"'),
        ([{"name": coefficients, "scale": "big"}], "scale: must be a valid number"),
        ([lambda A, B, poles, needed: 0], "needed: is required"),
        ([lambda A, B, poles: 0, lambda A, B, poles: 1], "listed twice"),
        ([partial(coefficients, scale=threading.Lock())], "cannot be sent"),
        (["function:coefficients"], "pass the function itself"),
        (["os:getcwd"], "unknown"),
    ],
)
def test_a_bad_contender_is_refused(methods, message):
    with pytest.raises(study.StudyError, match=message):
        load({"methods": methods, "cases": [{"n": 2, "m": 1}]})
