"""Exact order statistics of a sample that comes in batches, without holding it in memory."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from study.base.plants import Array

# Every STRIDE-th value of each sorted batch is kept as a mark. The marks bracket any rank to within about
# 2 STRIDE values per batch: under 1% of a batch of a million.
STRIDE = 2048
# A guessed window reaches this many times the root of the first batch's size to either side, in ranks. That
# is six standard errors of a median or more, which leaves room for its confidence interval too.
_GUESS_REACH = 3.0


class _Window:
    """The values of a sample between two bounds, and where they stand in it."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.below = self.up_to_low = self.up_to_high = 0
        self.between: list[Array] = []

    def add(self, batch: Array) -> None:
        """Take a sorted batch. Values equal to a bound are only counted, so that ties cost no memory."""
        start = int(batch.searchsorted(self.low, "right"))
        self.below += int(batch.searchsorted(self.low, "left"))
        self.up_to_low += start
        self.up_to_high += int(batch.searchsorted(self.high, "right"))
        self.between.append(batch[start : batch.searchsorted(self.high, "left")].copy())

    def holds(self, rank: int) -> bool:
        return self.below <= rank < self.up_to_high

    def at(self, rank: int) -> float:
        values = np.concatenate([[self.low], np.sort(np.concatenate(self.between)), [self.high]])
        return float(values[np.clip(rank - self.up_to_low + 1, 0, len(values) - 1)])


class Ordered:
    """A sample without NaN. `batches()` must yield the same arrays each time, and lets them be reordered.

    One batch is sorted and kept. Of several, the first suggests windows around the `shares` (0 to 1) that
    will be asked for, which is nearly always enough, since plants are drawn alike. A rank outside those
    windows costs a second reading (Munro and Paterson 1980).
    """

    def __init__(self, batches: Callable[[], Iterable[Array]], shares: Sequence[float] = ()) -> None:
        self._batches, self._only = batches, np.empty(0)
        self._windows: list[_Window] = []
        self.size, self._count, marks = 0, 0, [np.empty(0)]
        for batch in batches():
            batch.sort()
            if self._count == 1:
                self._windows = [_guess(self._only, share) for share in shares if len(self._only)]
                self._fill(self._windows, self._only)
            self._fill(self._windows, batch)
            marks.append(batch[STRIDE - 1 :: STRIDE].copy())
            self.size, self._count = self.size + len(batch), self._count + 1
            self._only = batch if self._count == 1 else np.empty(0)
        self._marks = np.sort(np.concatenate(marks))

    @staticmethod
    def _fill(windows: Iterable[_Window], batch: Array) -> None:
        for window in windows:
            window.add(batch)

    def at(self, ranks: Iterable[int]) -> dict[int, float]:
        """The value at each rank, from 0. Ranks before the sample give -inf, and those after it inf."""
        found = {rank: -math.inf if rank < 0 else math.inf for rank in ranks}
        inside = [rank for rank in found if 0 <= rank < self.size]
        if self._count == 1:
            return found | {rank: float(self._only[rank]) for rank in inside}
        missed = {self._bracket(rank) for rank in inside if not any(w.holds(rank) for w in self._windows)}
        more = [_Window(*bracket) for bracket in missed]
        for batch in self._batches() if more else ():
            batch.sort()
            self._fill(more, batch)
        self._windows += more
        return found | {rank: next(w for w in self._windows if w.holds(rank)).at(rank) for rank in inside}

    def _bracket(self, rank: int) -> tuple[float, float]:
        """A mark stands for STRIDE values, and up to STRIDE - 1 in each batch have no mark."""
        low, high = (rank - self._count * (STRIDE - 1)) // STRIDE, rank // STRIDE
        return _bounds(self._marks, min(low, len(self._marks) - 1), high)


def _guess(ordered: Array, share: float) -> _Window:
    middle, reach = round(min(share, 1.0) * len(ordered)), math.ceil(_GUESS_REACH * math.sqrt(len(ordered)))
    return _Window(*_bounds(ordered, middle - reach, middle + reach))


def _bounds(ordered: Array, low: int, high: int) -> tuple[float, float]:
    return float(ordered[low]) if low >= 0 else -math.inf, float(ordered[high]) if high < len(
        ordered
    ) else math.inf
