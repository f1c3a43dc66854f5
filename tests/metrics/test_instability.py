"""The audit checks its verdicts. These check its settings, and the objective of its name."""

import numpy as np
import pytest

import study


def test_the_share_for_a_scalar_plant(tmp_path):
    """With a = b = 1 and k = 1.1 the loop is unstable where a > 1.1 b, which is a triangle of the square."""
    case = {"family": "file", "A": [[1]], "B": [[1]], "poles": [-0.1]}
    config = {"plants": 1, "methods": ["robust", "dyadic"], "metrics": ["instability"], "cases": [case]}
    config["perturbation"] = {"size": 0.2, "trials": 20001}
    ours, same = study.run(config, tmp_path / "s", workers=1, progress=False).instability.values.ravel()
    assert ours == same == pytest.approx((1.2 - 0.88) ** 2 / 1.1 / 2 / 0.4**2, abs=0.01)
    config["perturbation"]["size"] = 0.1
    with pytest.raises(study.StudyError, match="perturbation"):
        study.run(config, tmp_path / "s", workers=1, progress=False)


@pytest.mark.parametrize("timebase", ["continuous", "discrete"])
def test_the_objective_is_less_often_unstable_on_other_copies(timebase):
    drawn = study.draw({"methods": ["robust"], "cases": [{"n": 6, "m": 2, "timebase": timebase}]}, plants=4)
    A, B, poles = (drawn[name].values for name in ("A", "B", "poles"))
    dt, random, shares = float(timebase == "discrete") or None, np.random.default_rng(0), []
    As, Bs = (M * random.uniform(0.8, 1.2, (500, *M.shape)) for M in (A, B))
    for options in ({}, {"objective": "instability", "uncertainty": 0.2}):
        design = study.place(A, B, poles, dt=dt, **options)
        assert (design.status == "ok").all()
        found = np.linalg.eigvals(As - Bs @ design.gain)
        shares.append(((np.abs(found) - 1 if dt else found.real).max(axis=-1) >= 0).mean())
    assert shares[1] < 0.8 * shares[0]
