"""A table's columns and the formatting of numbers, independent of the output format."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

Format = Literal["table", "csv", "json", "markdown", "latex"]
DATA_FORMATS = ("csv", "json")
"""Formats for programs: they carry the values in full and leave out titles and notes."""

MISSING = "-"
OUTPUT_MARK = "†"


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

    def cells(self) -> list[str]:
        return [printable(self.show(value)) for value in self.values]


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()


def printable(text: str) -> str:
    """Spell out control characters, which could break a row or steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def count(value: int) -> str:
    return f"{value:,}"


def number(value: float) -> str:
    """Three digits, or two with an exponent."""
    if math.isnan(value):
        return MISSING
    if value == 0:
        return "0"
    if 0.01 <= abs(value) < 999.5:
        return f"{value:#.3g}".rstrip(".")
    return f"{value:.1e}"


def percent(share: float) -> str:
    """One decimal, but never rounded to none or all when it is neither."""
    if math.isnan(share):
        return MISSING
    if share in (0, 1):
        return f"{share:.0%}"
    text = f"{share:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)


def interval(bounds: tuple[float, float]) -> str:
    return MISSING if math.isnan(bounds[0]) else f"[{number(bounds[0])}, {number(bounds[1])}]"


def percent_interval(bounds: tuple[float, float]) -> str:
    """In per cent, rounded outwards so that the printed interval holds the true one."""
    if math.isnan(bounds[0]):
        return MISSING
    ends = math.floor(bounds[0] * 1000) / 10, math.ceil(bounds[1] * 1000) / 10
    low, high = (f"{end:.0f}" if end in (0, 100) else f"{end:.1f}" for end in ends)
    return f"[{low}, {high}]"
