"""How numbers and tables are written in the pages."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

Columns = Mapping[str, Callable[[str], str]]
"""For each heading, the function that gives the cell of a row."""


def digits(value: float, count: int = 2) -> str:
    """Return the value with this many significant digits, or a dash if it is not finite."""
    if not np.isfinite(value):
        return "-"
    rounded = float(f"{value:.{count}g}")
    if rounded == 0:
        return "0"
    power = int(np.floor(np.log10(abs(rounded))))
    if -4 <= power < 5:
        decimals = max(0, count - 1 - power)
        return f"{rounded:,.{decimals}f}"
    return f"{rounded / 10**power:.{count - 1}f}e{power}"


def ratio_text(ratio: float) -> str:
    """Return a ratio with two significant digits, or three from 1 to 2, where a few percent matter."""
    if 0.995 <= ratio < 1.995:
        return f"{ratio:.2f}"
    return digits(ratio)


def percent(rate: float) -> str:
    """Return a rate in percent. Only a rate of exactly 0 or 1 is written as 0 or 100."""
    if np.isnan(rate):
        return "-"
    if 0 < rate < 0.01 or 0.99 < rate < 1:
        return f"{np.clip(100 * rate, 0.1, 99.9):.1f}"
    return f"{100 * rate:.0f}"


def code(name: str) -> str:
    return f"`{name}`"


def markdown_table(
    corner: str,
    rows: Sequence[str],
    columns: Columns,
    row_title: Callable[[str], str] = code,
    alignment: str = "---:",
) -> str:
    """Return a table whose first column names the rows, and whose other columns have this alignment."""
    lines = [[corner, *columns], ["---", *[alignment] * len(columns)]]
    for row in rows:
        cells = [cell_of(row) for cell_of in columns.values()]
        lines.append([row_title(row), *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
