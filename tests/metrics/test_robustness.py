import control
import mpmath
import numpy as np
import pytest

import study
from tests.reference import closed_loop, designs


@pytest.mark.parametrize("timebase", ["continuous", "discrete"])
@pytest.mark.parametrize(
    ("method", "case"),
    [
        ("refined", {"n": 1, "m": 1}),
        ("refined", {"n": 4, "m": 2}),
        ("dyadic", {"n": 5, "m": 3, "poles": "butterworth"}),
        ("refined", {"family": "noncyclic", "n": 6, "m": 2, "poles": "shifted"}),
        ("output_locus", {"n": 5, "m": 2, "p": 3}),
    ],
)
def test_against_python_control(method, case, timebase):
    for design in designs(method, 25, timebase=timebase, **case):
        K = design.gain @ design.C if method == "output_locus" else design.gain
        F, (n, m), dt = design.A - design.B @ K, design.B.shape, int(design.discrete)
        radius, peak = design.metrics["stability_radius"], design.metrics["sensitivity_peak"]
        if design.metrics["stability_margin"] <= 0:
            assert (radius, peak) == (0, np.inf)
        elif np.linalg.norm(F) < 1e3:
            assert 1 / radius == pytest.approx(
                control.linfnorm(control.ss(F, np.eye(n), np.eye(n), 0, dt))[0], rel=1e-5
            )
            assert peak == pytest.approx(
                control.linfnorm(control.ss(F, design.B, -K, np.eye(m), dt))[0], rel=1e-5
            )


def test_narrow_resonance_beside_a_broad_one():
    poles = [-1e-5 + 7j, -1e-5 - 7j, -1e-3 + 0.01j, -1e-3 - 0.01j]
    design = study.place(np.eye(4, k=1), [0, 0, 0, 1], poles, "dyadic")
    system = control.ss(design.A - design.B @ design.gain, design.B, -design.gain, 1)
    assert design.metrics["sensitivity_peak"] == pytest.approx(control.linfnorm(system)[0], rel=1e-5)


def test_ill_conditioned_loop():
    """Doubles cannot resolve this radius, so it is checked on a multi-precision grid."""
    design = designs("refined", 1, n=14, m=2, poles="butterworth")[0]
    with mpmath.workdps(40):
        F = closed_loop(design)
        resolvents = [(mpmath.eye(14) * 1j * w - F) ** -1 for w in np.linspace(0, 2, 21)]
    grid = max(np.linalg.norm(np.array(R.tolist(), complex), 2) for R in resolvents)
    assert 1 - 1e-6 <= 1 / design.metrics["stability_radius"] / grid < 1.1
