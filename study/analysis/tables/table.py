"""A table's columns and the formatting of numbers, independent of the output format."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

Format = Literal["table", "csv", "json", "markdown", "latex"]
DATA_FORMATS = ("csv", "json")
"""Formats for programs: they carry the values in full and leave out titles and notes."""

MISSING = "-"
OUTPUT_MARK = "†"
RARE = 1e-3
"""A share below this is lost in a percentage with one decimal."""


class Display(str):
    """A name that the user chose. What stands between dollar signs in it is mathematics."""


@dataclass(frozen=True)
class Column:
    heading: str
    """A line break in it is kept in plain text and becomes a space elsewhere."""
    values: Sequence[Any]
    show: Callable[[Any], str] = str
    """Words one value for a reader."""
    label: bool = False
    """Whether the column says what a row is about. Such columns come first and are aligned left."""
    attached: bool = False
    """Whether it must stay beside the column before it, as an interval does."""
    is_interval: bool = False
    """If so, LaTeX has it under the values of the column before."""
    best: Sequence[bool] = ()
    """Which values to mark, if any may be."""

    def cells(self) -> list[str]:
        texts = [value if isinstance(value, Display) else self.show(value) for value in self.values]
        return [type(text)(printable(text)) for text in texts]

    def is_best(self, row: int) -> bool:
        return bool(self.best) and self.best[row]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    minor: Sequence[bool] = ()
    """Which rows only qualify the one above, if any."""
    warning: str = ""
    """A note that must be seen, even where the others are left to the author."""

    def is_minor(self, row: int) -> bool:
        return bool(self.minor) and self.minor[row]

    def grouped(self) -> tuple[list[str] | None, Sequence[Column]]:
        """With several label columns, the first heads groups of rows: its cells, and the other columns."""
        if sum(column.label for column in self.columns) > 1:
            return self.columns[0].cells(), self.columns[1:]
        return None, self.columns


def escaped(text: str, escape: Callable[[str], str]) -> str:
    """All but the mathematics of a `Display`."""
    parts = re.split(r"(\$[^$]+\$)", text) if isinstance(text, Display) else [text]
    return "".join(part if position % 2 else escape(part) for position, part in enumerate(parts))


def printable(text: str) -> str:
    """Spell out control characters, which could break a row or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def count(value: int) -> str:
    return f"{value:,}"


def number(value: float, digits: int | None = None) -> str:
    """By default three digits, or two with an exponent."""
    if math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    if digits:
        rounded = float(exponential := f"{value:.{digits - 1}e}")
        if not 0.01 <= abs(rounded) < 10 ** max(digits, 3):
            return exponential
        return f"{rounded:.{max(0, digits - 1 - int(exponential.partition('e')[2]))}f}"
    if 0.01 <= abs(value) < 999.5:
        return f"{value:#.3g}".rstrip(".")
    return f"{value:.1e}"


def _decimals(share: float) -> int:
    """For a percentage: one, or enough to show two digits of a rare outcome's share."""
    rare = min(share, 1 - share)
    return 1 if not 0 < rare < RARE else -1 - math.floor(math.log10(rare))


def percent(share: float) -> str:
    """Never rounded to none or all when it is neither."""
    if math.isnan(share):
        return MISSING
    return f"{share:.0%}" if share in (0, 1) else f"{share:.{_decimals(share)}%}"


def under(bound: float) -> str:
    """An upper bound in two digits, rounded up."""
    if math.isnan(bound):
        return MISSING
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return (
        f"<{math.ceil(bound / unit) * unit:.1e}" if bound < 0.01 else f"<{math.ceil(bound * 1000) / 1000:g}"
    )


def interval(bounds: tuple[float, float]) -> str:
    return MISSING if math.isnan(bounds[0]) else f"[{number(bounds[0])}, {number(bounds[1])}]"


def percent_interval(bounds: tuple[float, float]) -> str:
    """In per cent, rounded outwards so that the printed interval holds the true one."""
    if math.isnan(bounds[0]):
        return MISSING
    ends = []
    for bound, outwards in zip(bounds, (math.floor, math.ceil), strict=True):
        decimals = _decimals(round(bound, 14))
        end = outwards(bound * 10 ** (decimals + 2)) / 10**decimals
        ends.append(f"{end:.0f}" if end in (0, 100) else f"{end:.{decimals}f}")
    return f"[{ends[0]}, {ends[1]}]"
