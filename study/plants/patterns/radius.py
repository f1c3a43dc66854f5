"""Patterns that are the same for every plant and scale with a radius or a settling time.

They are computed in decimal arithmetic and rounded once, since the last digit of exp, sin and cos differs
between maths libraries, and the workers of one study must agree on the targets.
"""

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import lru_cache, partial
from math import ceil
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from study.base.errors import StudyError
from study.base.options import Options
from study.base.plants import Array, Plants
from study.linalg.random import Draws
from study.plants.interface import Count, Number, Pattern

_PI = Decimal("3.141592653589793238462643383279502884197")
_DIGITS = 40
# (2 pi)^k / k! is below 1e-40 from here on.
_TERMS = 72

Layout = Callable[..., list[tuple[Decimal, Decimal]]]
"""A function that returns `count` poles for the radius 1, as (real, imaginary). A pair has one entry."""


class RadiusOptions(Options):
    radius: Number = Field(1.5, gt=0)
    count: Count | None = None
    """The number of targets. The default is n."""


class RepeatedOptions(RadiusOptions):
    multiplicity: Count = 2


class CircleOptions(RadiusOptions):
    radius: Number = Field(0.9, gt=0, lt=1)


class ResponseOptions(Options):
    overshoot: Number = Field(0.05, ge=0)
    settling_time: Number = Field(8.0, ge=1e-12)
    """The time to settle within 2%, by the usual rule: four time constants."""
    separation: Number = Field(3.0, ge=1)
    """How many times faster than the dominant pair the slowest of the other poles decays."""
    count: Count | None = None

    @field_validator("overshoot")
    @classmethod
    def _is_a_fraction(cls, value: float) -> float:
        if value >= 1:
            raise ValueError(f"must be a fraction below 1; for {value:g}% write {value / 100:g}")
        return value

    @property
    def radius(self) -> float:
        """The decay rate of the dominant pair."""
        return 4 / self.settling_time


def _cos_sin(angle: Decimal) -> tuple[Decimal, Decimal]:
    """Return the cosine and sine from the series of exp(i angle), whose terms turn by 1, i, -1, -i."""
    angle -= 2 * _PI * int(angle / (2 * _PI))
    sums = [Decimal(0)] * 4
    term = Decimal(1)
    for k in range(_TERMS):
        sums[k % 4] += term
        term *= angle / (k + 1)
    return sums[0] - sums[2], sums[1] - sums[3]


def _real(count: int) -> list[tuple[Decimal, Decimal]]:
    """Return real poles that are evenly spaced from -1 to -1/2."""
    return [(Decimal(k) / (2 * max(count - 1, 1)) - 1, Decimal(0)) for k in range(count)]


def _butterworth(count: int) -> list[tuple[Decimal, Decimal]]:
    """Return the poles exp(i pi (2k + count + 1) / (2 count)) of a Butterworth filter."""
    pairs = (_cos_sin(_PI * (2 * k + count + 1) / (2 * count)) for k in range(count // 2))
    return [*_real(count % 2), *pairs]


def _circle(count: int) -> list[tuple[Decimal, Decimal]]:
    """Return the roots exp(i pi (2k + 1) / count) of z^count = -1."""
    pairs = (_cos_sin(_PI * (2 * k + 1) / count) for k in reversed(range(count // 2)))
    return [*_real(count % 2), *pairs]


def _mixed(count: int) -> list[tuple[Decimal, Decimal]]:
    """Return two real poles, or three for an odd count, and Butterworth pairs for the rest."""
    real = min(count, 2 + count % 2)
    return _real(real) + _butterworth(count - real)


def _repeated(count: int, multiplicity: int) -> list[tuple[Decimal, Decimal]]:
    """Return evenly spaced real poles, each `multiplicity` times."""
    distinct = _real(ceil(count / multiplicity))
    return [distinct[k // multiplicity] for k in range(count)]


def _response(count: int, overshoot: float, separation: float) -> list[tuple[Decimal, Decimal]]:
    """Return a dominant pair with the decay rate 1, and faster real poles for the rest.

    A pair -1 +- jw overshoots by exp(-pi / w), so w = -pi / log(overshoot). Without overshoot it is a double
    pole.
    """
    if count > 1 and overshoot:
        dominant = [(Decimal(-1), -_PI / Decimal(overshoot).ln())]
    else:
        dominant = _real(1) * min(count, 2)
    # The slowest come first, for a method that assigns only the first few.
    others = [
        (Decimal(separation) * (-1 - Decimal(k) / max(count - 3, 1)), Decimal(0)) for k in range(count - 2)
    ]
    return dominant + others


@lru_cache(maxsize=256)
def _poles(layout: Layout, count: int, radius: float, dt: float | None, *shape: float) -> Array:
    """Return a layout's poles s at this radius, or exp(s dt) if there is a sample time."""
    poles: list[complex] = []
    with localcontext(Context(prec=_DIGITS)):
        for x, y in layout(count, *shape):
            real = x * Decimal(radius)
            imaginary = y * Decimal(radius)
            if dt is not None:
                modulus = (real * Decimal(dt)).exp()
                cos, sin = _cos_sin(imaginary * Decimal(dt))
                real = modulus * cos
                imaginary = modulus * abs(sin)
            pole = complex(float(real), float(imaginary))
            poles.append(pole)
            if y:
                poles.append(pole.conjugate())
    return np.array(poles)


def _targets(layout: Layout, plants: Plants, options: Any, dt: float, draws: Draws) -> Array:
    """Return the same poles for each plant. The options that shape the layout are passed in their order."""
    shape = [value for key, value in options if key not in ("radius", "settling_time", "count")]
    poles = _poles(layout, options.count or plants.n, options.radius, dt if plants.discrete else None, *shape)
    return np.broadcast_to(poles, (len(plants), len(poles)))


def _circle_targets(plants: Plants, options: CircleOptions, dt: float, draws: Draws) -> Array:
    """Return the poles of `_circle`. They are discrete already, so the sample time does not change them."""
    poles = _poles(_circle, options.count or plants.n, options.radius, None)
    return np.broadcast_to(poles, (len(plants), len(poles)))


def check_count(options: Any, n: int) -> None:
    """Reject a count of targets that is above the number of states."""
    if options.count is not None and options.count > n:
        raise StudyError(f"count: a plant with n = {n} has {n} poles, not {options.count}")


def _pattern(summary: str, layout: Layout, options: type[Options] = RadiusOptions) -> Pattern:
    return Pattern(summary, options, partial(_targets, layout), check_count)


MIXED = _pattern("Two real poles (three for odd n) and Butterworth pairs", _mixed)
BUTTERWORTH = _pattern("Evenly spaced on the left half of a circle of `radius`", _butterworth)
REAL = _pattern("Real, evenly spaced from -radius to -radius/2", _real)
REPEATED = _pattern("Real, each one `multiplicity` times", _repeated, RepeatedOptions)
RESPONSE = _pattern("A dominant pair from `overshoot` and `settling_time`", _response, ResponseOptions)
CIRCLE = Pattern(
    "Evenly spaced on a whole circle of `radius`; discrete time only",
    CircleOptions,
    _circle_targets,
    check_count,
    discrete_only=True,
)
