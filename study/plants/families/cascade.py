"""Block upper triangular plants: input j drives block j and those before it, and reaches no later one."""

import numpy as np

from study.base.errors import StudyError
from study.base.options import Options
from study.linalg.random import Draws
from study.plants.families import gaussian
from study.plants.interface import Count, Family, Matrices, Number


class CascadeOptions(Options):
    blocks: list[Count] | None = None
    """The size of each input's block; by default as equal as can be, the larger first."""
    coupling: Number = 1.0
    """Factor on the entries of A and B that lie outside the diagonal blocks."""


def check(options: CascadeOptions, n: int, m: int, p: int) -> None:
    if options.blocks is not None and (len(options.blocks) != m or sum(options.blocks) != n):
        raise StudyError(
            f"blocks: needs one size for each of the m = {m} inputs, adding up to n = {n}, "
            f"not {options.blocks}"
        )


def draw(draws: Draws, options: CascadeOptions, n: int, m: int, p: int) -> Matrices:
    sizes = options.blocks or [n // m + (j < n % m) for j in range(m)]
    block = np.repeat(np.arange(m), sizes)
    A, B, C = gaussian.draw(draws, options, n, m, p)
    for matrix, source in ((A, block), (B, np.arange(m))):
        matrix *= np.where(block[:, None] < source, options.coupling, block[:, None] == source)
        matrix += 0.0  # Turns -0.0 into 0.0.
    return A, B, C


FAMILY = Family(
    "Block triangular plants: input j reaches only the first j of m blocks", CascadeOptions, draw, check
)
