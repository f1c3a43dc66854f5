"""The rows of a paper's table, laid out for readers or for programs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

from study.analysis.tables.table import MISSING, OUTPUT_MARK, Column, Display, Table

Names = Mapping[str, str]
PARTIAL = "Partial results: some designs are pending."
_QUANTITIES = {"": "value", "95% from": "low", "to": "high"}


@dataclass(frozen=True)
class Row:
    block: str
    method: str
    quantity: str
    """Empty for a method's main row."""
    values: dict[Any, float]
    """By the heading of each column."""
    show: Callable[[Any, float], str]
    """From a heading and its value."""
    best: frozenset[Any] = frozenset()
    output: bool = False


def for_readers(
    rows: Sequence[Row], by: str, notes: list[str], partial_results: bool, names: Names
) -> Iterator[Table]:
    """A table for each run of blocks with the same headings. The last has the notes."""
    shown = partial(_shown, names=names)
    runs = [list(run) for _, run in groupby(rows, key=lambda row: list(row.values))]
    several_blocks = len({row.block for row in rows}) > 1
    for run in runs:
        columns = [Column("", [shown(row.block) for row in run], label=True)] if several_blocks else []
        columns.append(Column(shown(by), [_label(row, names) for row in run], label=True))
        for heading in run[0].values:
            cells = [
                MISSING if math.isnan(r.values[heading]) else r.show(heading, r.values[heading]) for r in run
            ]
            columns.append(Column(shown(heading), cells, best=[heading in row.best for row in run]))
        is_last, minor = run is runs[-1], [bool(row.quantity) for row in run]
        warning = PARTIAL if partial_results and is_last else ""
        yield Table("", columns, [" ".join(notes)] if is_last else [], minor, warning)


def for_programs(rows: Sequence[Row], by: str, names: Names) -> Table:
    """Every digit, with a column for each heading of any block."""
    columns = [
        Column("block", [names.get(row.block, row.block) for row in rows]),
        Column("method", [names.get(row.method, row.method) for row in rows]),
        Column("quantity", [_QUANTITIES.get(row.quantity, row.quantity) for row in rows]),
    ]
    for heading in dict.fromkeys(heading for row in rows for heading in row.values):
        values = [row.values.get(heading, math.nan) for row in rows]
        columns.append(Column(f"{by}={heading}" if by else heading, values))
    return Table("", columns)


def _shown(key: Any, names: Names) -> str:
    text = f"{key:g}" if isinstance(key, float) else str(key)
    return Display(names[text]) if text in names else text


def _label(row: Row, names: Names) -> str:
    label = row.quantity or _shown(row.method, names)
    return type(label)(f"{label} {OUTPUT_MARK}") if row.output and not row.quantity else label
