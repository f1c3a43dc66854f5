"""What papers measure, and what a user's metric can read. The audit checks the values at large."""

import numpy as np
import pytest
import scipy.linalg

import study
from study.base.errors import RunError

CONFIG = {"plants": 6, "metrics": ["core"], "cases": [{"n": 4, "m": 2}]}


def counting(A, B, poles):
    if A[0, 0] > 0:
        raise ValueError("not this one")
    return study.place(A, B, poles, method="knv").gain, {"corner": A[0, 0]}


def corner(loop):
    return loop.details["corner"] - loop.A[0, 0] + 1


def residual(loop):
    X = loop.eigenvectors
    return np.abs(loop.closed_loop @ X - X * loop.poles).max() / np.abs(loop.closed_loop).max()


def kappa(loop):
    return np.linalg.cond(loop.eigenvectors)


def test_the_three_metrics_against_lapack():
    random, targets = np.random.default_rng(0), np.array([-1e-3, -2, -1 + 1j, -1 - 1j])
    A, B = random.normal(size=(4, 4)), random.normal(size=(4, 2))
    with pytest.warns(study.AccuracyWarning):
        design = study.place(A, B, targets, lambda *given: study.place(*given).gain.round(3))
    F = A - B @ design.gain
    poles, left, right = scipy.linalg.eig(F, left=True)
    assert design.metrics["pole_sensitivity"] == pytest.approx(
        max(1 / np.abs((left.conj() * right).sum(axis=0)))
    )
    assert design.metrics["departure"] == pytest.approx(
        np.linalg.norm(np.triu(scipy.linalg.schur(F, "complex")[0], 1))
    )
    assert design.metrics["pole_error_relative"] == pytest.approx(
        max(min(abs(poles / z - 1)) for z in targets)
    )


def test_a_normal_loop_departs_by_nothing():
    assert study.evaluate(np.eye(2), [[0, 3], [-3, 0]], np.eye(2)).metrics["departure"] == 0


@pytest.mark.parametrize("case", [{"n": 8, "m": 2}, {"n": 4, "m": 2}, {"n": 8, "m": 4, "poles": "repeated"}])
def test_a_metric_gets_the_eigenvectors_that_the_condition_measures(tmp_path, client, case):
    config = CONFIG | {"metrics": ["core", residual, kappa], "methods": ["robust", "dyadic"], "cases": [case]}
    ds = study.run(config, tmp_path / "s", client=client, progress=False)
    usable = ds.where(ds.cond_eigenvectors < 1e10)
    assert usable.kappa.count() >= 6 and usable.residual.max() < 1e-10
    np.testing.assert_allclose(usable.kappa, usable.cond_eigenvectors, rtol=1e-4)


@pytest.mark.parametrize("added_later", [False, True])
def test_a_metric_reads_the_details_of_its_own_plant(tmp_path, client, added_later):
    config = CONFIG | {"methods": [counting, "knv"], "keep_gains": True, "plants": 12}
    for metrics in [["core"], ["core", corner]][not added_later :]:
        ds = study.run(config | {"metrics": metrics}, tmp_path / "s", client=client, progress=False).isel(
            case=0
        )
    ok = study.has_status(ds, "ok")[0].values
    assert 0 < ok.sum() < 12 and (ds.corner[0].values[ok] == 1).all() and ds.corner[1].isnull().all()
    assert "corner" in study.replay(ds, 0, counting, int(ok.argmax())).details


def test_details_that_a_helper_reads_from_kept_gains_are_no_silent_nan(tmp_path, client):
    config = CONFIG | {"methods": [counting], "keep_gains": True}
    study.run(config, tmp_path / "s", client=client, progress=False)

    def indirect(loop):
        return corner(loop)

    with pytest.raises(RunError, match="in its own body"):
        study.run(config | {"metrics": ["core", indirect]}, tmp_path / "s", client=client, progress=False)
