"""Exact order statistics of a sample that comes in batches, without holding it in memory."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from study.base.plants import Array

# Every STRIDE-th value of each sorted batch is kept, and each answer is then sought among about
# 2 STRIDE values per batch: under 1% of a batch of a million.
STRIDE = 2048


class Ordered:
    """A sample without NaN. `batches()` must yield the same arrays each time, and lets them be reordered.

    One batch is sorted and kept. Several are read twice: once to bracket each rank, and once to settle it
    (Munro and Paterson 1980).
    """

    def __init__(self, batches: Callable[[], Iterable[Array]]) -> None:
        self._batches, self._only = batches, np.empty(0)
        self.size, self._count, marks = 0, 0, [np.empty(0)]
        for batch in batches():
            batch.sort()
            marks.append(batch[STRIDE - 1 :: STRIDE].copy())
            self.size, self._count = self.size + len(batch), self._count + 1
            self._only = batch if self._count == 1 else np.empty(0)
        self._marks = np.sort(np.concatenate(marks))

    def at(self, ranks: Iterable[int]) -> dict[int, float]:
        """The value at each rank, from 0. Ranks before the sample give -inf, and those after it inf."""
        found = {rank: -math.inf if rank < 0 else math.inf for rank in ranks}
        inside = [rank for rank in found if 0 <= rank < self.size]
        if self._count == 1:
            return found | {rank: float(self._only[rank]) for rank in inside}
        brackets = {rank: self._bracket(rank) for rank in inside}
        under = dict.fromkeys(brackets.values(), 0)
        between: dict[tuple[float, float], list[Array]] = {bracket: [] for bracket in under}
        for batch in self._batches() if inside else ():
            batch.sort()
            for low, high in under:
                start = int(batch.searchsorted(low, "right"))
                under[low, high] += start
                between[low, high].append(batch[start : batch.searchsorted(high, "left")].copy())
        for rank, (low, high) in brackets.items():
            values = np.concatenate([[low], np.sort(np.concatenate(between[low, high])), [high]])
            found[rank] = float(values[np.clip(rank - under[low, high] + 1, 0, len(values) - 1)])
        return found

    def _bracket(self, rank: int) -> tuple[float, float]:
        """A mark stands for STRIDE values, and up to STRIDE - 1 in each batch have no mark."""
        low, high = (rank - self._count * (STRIDE - 1)) // STRIDE, rank // STRIDE
        return (
            float(self._marks[low]) if 0 <= low < len(self._marks) else -math.inf,
            float(self._marks[high]) if high < len(self._marks) else math.inf,
        )
