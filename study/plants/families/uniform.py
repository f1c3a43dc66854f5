"""Dense plants with bounded entries. Unlike those of `gaussian`, their poles spread as n grows."""

from math import inf

from study.base.errors import StudyError
from study.base.options import Options
from study.linalg.random import Draws
from study.plants.interface import Family, Matrices, Number


class UniformOptions(Options):
    low: Number = -1.0
    high: Number = 1.0


def check(options: UniformOptions, n: int, m: int, p: int) -> None:
    if not 0 < options.high - options.low < inf:
        raise StudyError(
            f"high: must be above low = {options.low:g} by a finite amount, not {options.high:g}"
        )


def draw(draws: Draws, options: UniformOptions, n: int, m: int, p: int) -> Matrices:
    matrices = draws.uniform("A", n, n), draws.uniform("B", n, m), draws.uniform("C", p, n)
    for matrix in matrices:
        matrix *= options.high - options.low
        matrix += options.low
    return matrices


FAMILY = Family(
    "Dense random plants: every entry is uniform from `low` to `high`", UniformOptions, draw, check
)
