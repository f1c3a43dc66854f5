from hashlib import sha256

import numpy as np
import pytest
from scipy import stats

from study.linalg.random import Draws, _box_muller


def test_the_numbers_never_change():
    draws = Draws("golden", np.array([0, 10**11]))
    assert draws.normal("x", 3).tolist() == [
        [-1.7089557221872855, 0.030271490041020636, -0.7445583943774893],
        [0.9028509442229123, -0.10741710567515751, -0.7834563904831323],
    ]
    assert draws.uniform("x", 2).tolist() == [
        [0.034680615953201266, 0.8723090596329744],
        [0.9381040119715293, 0.9266899903653384],
    ]
    many = Draws("golden", np.arange(1000)).normal("x", 100)
    assert sha256(many.tobytes()).hexdigest()[:16] == "3f61ff7b37399bb7"


def words():
    extremes = np.array([0, 2**64 - 1, 2**32 - 1, 2**64 - 2**32], np.uint64)
    bits = np.random.Philox(3).random_raw(2000)
    return np.concatenate([extremes, bits, bits >> (np.arange(2000, dtype=np.uint64) % np.uint64(33))])


def transformed(function, bits):
    out = np.empty(2 * len(bits))
    function(bits, out)
    return out.reshape(-1, 2)


def test_the_transform_is_box_muller():
    bits = words()
    pairs = transformed(_box_muller, bits.view(np.int64))
    radius = np.sqrt(-2 * np.log(((bits >> 32) + 0.5) / 2**32))
    angle = (((bits >> 3) & (2**29 - 1)) + 0.5) / 2**29 * np.pi / 4
    expected = radius[:, None] * np.stack([np.sin(angle), np.cos(angle)], axis=1)
    np.testing.assert_allclose(np.sort(np.abs(pairs), axis=1), expected, rtol=2e-15)


def test_compiled_code_has_the_bits_of_plain_ieee_arithmetic():
    bits = words().view(np.int64)
    assert (transformed(_box_muller, bits) == transformed(_box_muller.py_func, bits.tolist())).all()


@pytest.mark.parametrize(("kind", "law"), [("normal", "norm"), ("uniform", "uniform")])
def test_distribution_and_independence(kind, law):
    numbers = getattr(Draws("law", np.arange(100_000)), kind)("x", 5)
    assert stats.kstest(numbers.ravel(), law).pvalue > 0.01
    neighbours = np.hstack([numbers[:-1], numbers[1:]])
    for power in (1, 2):
        assert np.abs(np.corrcoef(neighbours.T**power) - np.eye(10)).max() < 0.015


@pytest.mark.parametrize("kind", ["normal", "uniform"])
@pytest.mark.parametrize("shape", [(), (3,), (3, 3), (8, 8), (0,)])
@pytest.mark.parametrize(
    "rows", [slice(17, 90), slice(0, 0), np.array([4999, 3, 3, 2500, 4, 0]), np.arange(5000) % 7 == 3]
)
def test_a_plant_has_the_same_numbers_in_any_company(kind, shape, rows):
    draws = Draws("company", np.arange(5000))
    part = getattr(draws[rows], kind)("x", *shape)
    assert part.shape == (len(draws[rows]), *shape)
    assert part.flags.carray
    assert np.array_equal(part, getattr(draws, kind)("x", *shape)[rows])


def test_keys_purposes_and_shapes_share_no_numbers():
    streams = [("a", "x", 4), ("b", "x", 4), ("a", "y", 4), ("a", "x", 8)]
    numbers = np.concatenate([Draws(k, np.arange(50)).normal(p, n).ravel() for k, p, n in streams])
    assert len(np.unique(numbers)) == len(numbers)
