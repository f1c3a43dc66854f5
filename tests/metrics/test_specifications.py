"""What engineers specify, against python-control and plain simulation."""

import numpy as np
import pytest
import scipy.linalg

import study

control = pytest.importorskip("control")


def plant(seed, n, m, p):
    random = np.random.default_rng(seed)
    return [random.normal(size=shape) for shape in ((n, n), (n, m), (p, n))]


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_overshoot_and_settling_time_are_those_of_step_info(seed, discrete):
    (A, B, C), D = plant(seed, 3, 2, 2), np.array([[0.3, 0], [0.1, -0.2]]) * seed
    poles = np.array([-1 + 3j, -1 - 3j, -2, -1.5 + 1j, -1.5 - 1j])
    design = study.integral_action(
        A, B, C, np.exp(poles / 4) if discrete else poles, D=D, dt=discrete or None
    )
    outputs = np.hstack([C, np.zeros((2, 2))]) - D @ design.gain
    loop = control.ss(design.A - design.B @ design.gain, np.eye(5)[:, 3:], outputs, 0, int(discrete))
    info = control.step_info(loop, np.arange(200) if discrete else np.linspace(0, 15, 15001))
    own = [info[k][k] for k in range(2)]
    assert design.metrics["overshoot"] == pytest.approx(max(i["Overshoot"] for i in own) / 100, rel=1e-4)
    assert design.metrics["settling_time"] == pytest.approx(max(i["SettlingTime"] for i in own), abs=1.1e-3)


def test_a_second_order_loop_has_the_textbook_overshoot():
    design = study.integral_action([[-1.0]], [[1.0]], [[1.0]], [-1 + 2j, -1 - 2j])
    assert design.metrics["overshoot"] == pytest.approx(np.exp(-np.pi / 2), rel=1e-5)
    assert study.integral_action([[-1.0]], [[1.0]], [[1.0]], [-2, -2]).metrics["overshoot"] < 1e-6


def test_without_a_reference_there_is_no_overshoot():
    metrics = study.place(*plant(0, 3, 1, 1)[:2], [-1, -2, -3]).metrics
    assert "peak_state" in metrics and not {"overshoot", "settling_time"} & set(metrics)


@pytest.mark.parametrize("poles", [[-1, -2, -1 + 2j, -1 - 2j], [-1, -1, -1, -1], [-0.01, -0.5, -30, -200]])
def test_the_peaks_are_those_of_a_simulation(poles):
    A, B, _ = plant(1, 4, 2, 1)
    design = study.place(A, B, poles)
    times = np.append(0, np.geomspace(1e-4, 20, 4000))
    motion = scipy.linalg.expm((A - B @ design.gain) * times[:, None, None])
    for name, seen in (("peak_state", motion), ("peak_input", design.gain @ motion)):
        assert design.metrics[name] == pytest.approx(np.linalg.norm(seen, 2, axis=(1, 2)).max(), rel=1e-4)


def test_a_loop_that_rings_for_ever_gets_no_peak_in_place_of_a_wrong_one():
    design = study.place(*plant(0, 4, 2, 1)[:2], [-1e-9 + 1j, -1e-9 - 1j, -1e-9 + 1.7j, -1e-9 - 1.7j])
    assert design.status == "ok" and np.isnan(design.metrics["peak_state"])


@pytest.mark.parametrize("seed", range(6))
def test_with_one_input_the_delay_margin_is_phase_margin_over_crossover(seed):
    A, B, _ = plant(seed, 4, 1, 1)
    design = study.place(A, B, [-1, -2, -1 + 2j, -1 - 2j])
    _, phases, _, _, crossovers, _ = control.stability_margins(
        control.ss(A, B, design.gain, 0), returnall=True
    )
    assert design.metrics["delay_margin"] == pytest.approx(
        min(np.radians(phases % 360) / crossovers), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(4))
def test_with_several_inputs_the_delayed_loop_turns_unstable_at_the_margin(seed):
    A, B, _ = plant(seed, 5, 3, 1)
    design = study.place(A, B, [-1, -2, -3, -1 + 2j, -1 - 2j])
    for share, stable in ((0.5, True), (0.999, True), (1.001, False)):
        delay = control.ss(control.tf(*control.pade(share * design.metrics["delay_margin"], 5)))
        loop = control.feedback(control.ss(A, B, design.gain, 0) * control.append(*[delay] * 3), np.eye(3))
        assert (loop.poles().real.max() < 0) == stable


@pytest.mark.parametrize("seed", range(4))
def test_a_sampled_loop_bears_every_whole_delay_below_the_margin(seed):
    A, B, _ = plant(seed, 3, 2, 1)
    A, B = scipy.linalg.expm(0.02 * A), 0.02 * B
    design = study.place(A, B, np.exp(0.02 * np.array([-2, -1 + 2j, -1 - 2j])), dt=1)

    def is_stable(samples):
        F = scipy.linalg.block_diag(A, np.eye(2 * samples, k=2))
        F[:3, 3:5], F[-2:, :3] = B, -design.gain
        return np.abs(np.linalg.eigvals(F)).max() < 1

    whole = int(design.metrics["delay_margin"])
    assert whole >= 2 and all(map(is_stable, range(1, whole + 1))) and not is_stable(whole + 1)


def test_a_loop_gain_below_one_bears_any_delay():
    for gain in (0.0, 0.5):
        assert study.evaluate([[gain]], [[-1.0]], [[1.0]]).metrics["delay_margin"] == np.inf


def test_the_bits_are_one_more_than_the_longest_word_that_fails():
    """1.04 rounds to 1, which puts the pole on the axis, up to 4 bits. With 5 it is 1.0625."""
    assert study.evaluate([[1.04]], [[1.0]], [[1.0]]).metrics["gain_bits"] == 5
    assert study.evaluate([[2.0]], [[1.0]], [[1.0]]).metrics["gain_bits"] == 1


@pytest.mark.filterwarnings("ignore::study.AccuracyWarning")
def test_an_unstable_loop_gets_the_worst_values():
    metrics = study.integral_action([[-1.0]], [[1.0]], [[1.0]], [-1, 2]).metrics
    names = ("overshoot", "settling_time", "peak_state", "peak_input", "gain_bits")
    assert [metrics[name] for name in names] == [np.inf] * 5 and metrics["delay_margin"] == 0
