"""Patterns that are the same for every plant and scale with a radius.

They are computed in decimal arithmetic and rounded once, since the last digit of exp, sin and cos differs
between maths libraries, and the workers of one study must agree on the targets.
"""

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import lru_cache, partial

import numpy as np
from pydantic import Field

from study.base.errors import StudyError
from study.base.options import Options
from study.base.plants import Array, Plants
from study.linalg.random import Draws
from study.plants.interface import Count, Number, Pattern

_PI = Decimal("3.141592653589793238462643383279502884197")
_DIGITS = 40
# (2 pi)^k / k! is below 1e-40 from here on.
_TERMS = 72

Layout = Callable[[int], list[tuple[Decimal, Decimal]]]
"""From a count to poles of radius 1 as (real, imaginary), with one entry for each complex pair."""


class RadiusOptions(Options):
    radius: Number = Field(1.5, gt=0)
    count: Count | None = None
    """How many targets; n by default."""


def _cos_sin(angle: Decimal) -> tuple[Decimal, Decimal]:
    angle -= 2 * _PI * int(angle / (2 * _PI))
    sums, term = [Decimal(0)] * 4, Decimal(1)
    for k in range(_TERMS):
        sums[k % 4] += term
        term *= angle / (k + 1)
    return sums[0] - sums[2], sums[1] - sums[3]


def _real(count: int) -> list[tuple[Decimal, Decimal]]:
    return [(Decimal(k) / (2 * max(count - 1, 1)) - 1, Decimal(0)) for k in range(count)]


def _butterworth(count: int) -> list[tuple[Decimal, Decimal]]:
    pairs = (_cos_sin(_PI * (2 * k + count + 1) / (2 * count)) for k in range(count // 2))
    return [*_real(count % 2), *pairs]


def _mixed(count: int) -> list[tuple[Decimal, Decimal]]:
    real = min(count, 2 + count % 2)
    return _real(real) + _butterworth(count - real)


@lru_cache(maxsize=256)
def _poles(layout: Layout, count: int, radius: float, dt: float | None) -> Array:
    poles: list[complex] = []
    with localcontext(Context(prec=_DIGITS)):
        for x, y in layout(count):
            real, imaginary = x * Decimal(radius), y * Decimal(radius)
            if dt is not None:
                modulus, (cos, sin) = (real * Decimal(dt)).exp(), _cos_sin(imaginary * Decimal(dt))
                real, imaginary = modulus * cos, modulus * abs(sin)
            pole = complex(float(real), float(imaginary))
            poles += [pole, pole.conjugate()] if y else [pole]
    return np.array(poles)


def _targets(layout: Layout, plants: Plants, options: RadiusOptions, dt: float, draws: Draws) -> Array:
    poles = _poles(layout, options.count or plants.n, options.radius, dt if plants.discrete else None)
    return np.broadcast_to(poles, (len(plants), len(poles)))


def _check(options: RadiusOptions, n: int) -> None:
    if options.count is not None and options.count > n:
        raise StudyError(f"count: a plant with n = {n} has {n} poles, not {options.count}")


def _pattern(summary: str, layout: Layout) -> Pattern:
    return Pattern(summary, RadiusOptions, partial(_targets, layout), _check)


MIXED = _pattern("Two real poles (three for odd n) and Butterworth pairs", _mixed)
BUTTERWORTH = _pattern("Evenly spaced on the left half of a circle of `radius`", _butterworth)
REAL = _pattern("Real, evenly spaced from -radius to -radius/2", _real)
