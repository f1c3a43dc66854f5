"""The time of one method on one case, on a simulated machine whose true times are known."""

import math

import numpy as np
import pytest

from study.base import clock
from study.config import load
from study.experiment import timing
from study.experiment.timing import Allowance, time_design
from tests.times import Machine

AMPLE = Allowance(math.inf)


def method(A, B, poles):
    clock.time.calls += 1
    clock.time.work(A)
    return np.zeros(B.T.shape)


@pytest.fixture
def machine(monkeypatch):
    return Machine(monkeypatch)


@pytest.fixture(scope="module")
def timed():
    study = load({"methods": [method], "cases": [{"n": 2, "m": 1}]})

    def measure(allowance=AMPLE, plants=range(64), **keys):
        return time_design(study.cases[0], study.method_specs[0], study.protocol, plants, allowance, **keys)

    return measure


@pytest.mark.parametrize("load", [1, 7])
@pytest.mark.parametrize("kind", ["compute", "wait"])
def test_load_does_not_change_a_time(machine, timed, kind, load):
    machine.load = load
    machine.work = lambda A: getattr(machine, kind)(0.01)
    time = timed()
    assert time.value == pytest.approx(0.01) and time.high == pytest.approx(0.01)
    if kind == "compute" or load == 1:
        assert time.low == pytest.approx(0.01)


@pytest.mark.parametrize(("threads", "true_seconds"), [(2, 0.01), (8, 0.04)])
def test_threads_count_as_long_as_they_take(machine, timed, threads, true_seconds):
    machine.work = lambda A: machine.compute(0.01, threads)
    assert timed().value == pytest.approx(true_seconds)


@pytest.mark.parametrize("load", [1, 5])
def test_the_interval_holds_the_time_of_another_program(machine, timed, load):
    machine.load = load
    machine.work = lambda A: machine.run_program(0.01)
    time = timed()
    assert time.low == pytest.approx(0.01) and time.high == pytest.approx(0.01 * load)


def test_a_first_call_that_compiles_is_not_counted(machine, timed):
    machine.work = lambda A: machine.compute(60 if machine.calls == 1 else 3)
    assert timed(Allowance(1)).value == pytest.approx(3)


def test_a_slow_method_designs_once_and_has_no_interval(machine, timed):
    machine.work = lambda A: machine.compute(3)
    time = timed(Allowance(2), is_warm=True)
    assert machine.calls == 1 and time.value == pytest.approx(3)
    assert math.isnan(time.low) and math.isnan(time.high)


@pytest.mark.parametrize("repeats", [6, 9])
def test_the_interval_covers_the_median_of_skewed_times(machine, timed, repeats):
    rng = np.random.default_rng(repeats)

    def work(A):
        machine.load = rng.uniform(1, 10)
        machine.compute(0.1 * rng.lognormal(sigma=0.02) ** 2)

    machine.work = work
    times = [timed(Allowance(0.1 * repeats + 0.05), range(1), is_warm=True) for _ in range(300)]
    assert machine.calls == pytest.approx(300 * repeats, rel=0.02)
    covered = [time.low <= 0.1 <= time.high for time in times if not math.isnan(time.low)]
    assert len(covered) > 280 and 0.93 < np.mean(covered) < 0.995


def test_the_repeats_use_different_plants(machine, timed):
    seen = set()
    machine.work = lambda A: (seen.add(A.tobytes()), machine.compute(0.01))
    timed()
    assert len(seen) == 9


@pytest.fixture
def timed_in_batches(machine, monkeypatch):
    """Time a built-in method whose call takes `overhead + each * plants`. Also return the batches' sizes."""
    study = load({"methods": ["dyadic"], "cases": [{"n": 2, "m": 1}]})
    attempt = timing.attempt

    def measure(overhead, each, allowance):
        sizes = []

        def simulated(*arguments):
            outcome = attempt(*arguments)
            sizes.append(len(outcome.has_gain))
            machine.compute(overhead + each * sizes[-1])
            return outcome

        monkeypatch.setattr(timing, "attempt", simulated)
        spec = study.method_specs[0]
        return time_design(study.cases[0], spec, study.protocol, range(512), allowance, True), sizes

    return measure


@pytest.mark.parametrize("allowance", [Allowance(0), AMPLE])
@pytest.mark.parametrize(("overhead", "each"), [(2e-4, 1e-4), (3e-3, 1e-3), (0.023, 4e-4), (0.3, 0.02)])
def test_the_overhead_of_a_call_is_not_charged_to_a_few_plants(timed_in_batches, overhead, each, allowance):
    time, _ = timed_in_batches(overhead, each, allowance)
    assert each <= time.value <= 1.16 * each


def test_a_method_without_overhead_keeps_its_small_batch(timed_in_batches):
    assert timed_in_batches(0, 0.01, AMPLE)[1] == [8, 32] + [8] * 8
    assert timed_in_batches(0, 1.0, Allowance(1))[1] == [8]


def test_a_method_that_now_fails_has_no_time(machine, timed):
    machine.work = lambda A: 1 / 0
    assert math.isnan(timed().value)


def test_the_real_clock_never_exceeds_the_elapsed_time():
    started = clock.time.perf_counter()
    answer, reading = clock.timed(lambda: sum(range(10_000)))
    assert answer == 49_995_000
    assert 0 <= reading.computing <= reading.seconds <= clock.time.perf_counter() - started
