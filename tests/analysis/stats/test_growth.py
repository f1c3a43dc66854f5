"""Coverage, by simulation, of the growth with n and of the plants that would settle a comparison."""

import numpy as np
import pytest
from scipy import stats

import study

SIZES = np.array([4, 6, 10, 16])
TRIALS = 600


def sized(results, errors):
    ds = results(np.ones(errors.shape), [f"g-n{n}" for n in SIZES], pole_error=errors)
    return ds.assign_coords(n=("case", SIZES))


@pytest.mark.parametrize("plants", [20, 300])
def test_the_interval_of_a_slope_covers(results, plants):
    medians = -15 + 0.3 * SIZES + 0.01 * SIZES**2
    skewed = np.random.default_rng(1).exponential(size=(4, TRIALS, plants)) - np.log(2)
    found = study.growth(sized(results, 10 ** (medians[:, None, None] + SIZES[:, None, None] / 10 * skewed)))
    true = np.polyfit(SIZES, medians, 1)[0]
    assert 0.93 <= ((found.slope_low <= true) & (true <= found.slope_high)).mean() <= 0.985


def test_sizes_with_no_digit_left_are_left_out(results):
    found = study.growth(sized(results, np.tile(10.0 ** np.array([-12, -10, -6, 3])[:, None, None], 9)))
    assert (found.slope.item(), found.n_to.item()) == (pytest.approx(1), 10)


def chance_of_deciding(plants, wins, losses, level):
    """By the exact sign test."""
    rng = np.random.default_rng(2)
    won, lost, _ = rng.multinomial(int(plants), [wins, losses, max(0, 1 - wins - losses)], 4000).T
    return np.mean(2 * stats.binom.sf(won - 1, won + lost, 0.5) <= level)


def duel(results, outcomes):
    """1 is a win of the first method, and -1 a loss."""
    errors = np.stack([np.ones(outcomes.shape), 2.0**outcomes], axis=1)
    return study.compare(results(np.ones(errors.shape), pole_error=errors), "method0", "method1")


@pytest.mark.parametrize(("wins", "losses"), [(55, 45), (30, 20)])
def test_that_many_plants_do_settle_it(results, wins, losses):
    found = duel(results, np.repeat([[1, -1, 0]], [wins, losses, 100 - wins - losses], axis=1))
    assert chance_of_deciding(found.plants_to_settle.item(), wins / 100, losses / 100, 0.05) == pytest.approx(
        0.8, abs=0.03
    )


def test_the_bounds_on_the_plants_cover(results):
    found = duel(results, np.random.default_rng(3).choice([1, -1], (TRIALS, 150), p=[0.55, 0.45])).dropna(
        "case", subset=["plants_to_settle"]
    )
    level = 0.05 / found.sizes["case"]
    needed = next(n for n in range(1000, 9000, 50) if chance_of_deciding(n, 0.55, 0.45, level) >= 0.8)
    assert ((found.plants_to_settle_low <= needed) & (needed <= found.plants_to_settle_high)).mean() >= 0.93
