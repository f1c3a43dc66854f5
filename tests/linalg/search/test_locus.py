import numpy as np
import pytest

from study.linalg.search.locus import best_on_locus


def objective(g, t, x, discrete):
    companion = np.tile(np.eye(len(g) - 1, k=-1), (len(x), 1, 1))
    companion[:, 0] = -(g[1:] + x[:, None] * t[1:])
    roots = np.linalg.eigvals(companion)
    return (np.abs(roots) if discrete else roots.real).max(axis=1)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 7])
def test_no_grid_point_is_better(degree, discrete):
    random = np.random.default_rng(degree)
    g, t = random.normal(size=(2, 40, degree + 1))
    g[:, 0], t[:, 0], t[:10, :-1] = 1, 0, 0
    xs, values = best_on_locus(g, t, np.tile([-300.0, 300.0], (40, 1)), discrete)
    coarse = np.sinh(np.linspace(-1, 1, 1001) * np.arcsinh(300))
    for G, T, x, value in zip(g, t, xs, values, strict=True):
        grid = np.clip(np.concatenate([coarse, x + np.linspace(-1e-3, 1e-3, 50)]), -300, 300)
        assert value <= objective(G, T, grid, discrete).min() + 1e-9
        assert value == pytest.approx(objective(G, T, np.array([x]), discrete)[0], abs=1e-6)
