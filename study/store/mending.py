"""Repairing a store: files that hold no designs are rewritten, and the others cleared for recomputing."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from study.base.plants import Array
from study.design.block import evaluate_block
from study.store.audit import Audit
from study.store.chunks import Index, blank, chunk_key, write_chunk
from study.store.designs import CONDITION
from study.store.inventory import INVENTORY, write_inventory
from study.store.layout import SECONDS_CHUNK, write_header
from study.store.results import Results, Span
from study.store.timings import SECONDS


@dataclass(frozen=True)
class Cleared(Results):
    """Results that call missing only what `clear` removed, and not what was pending before."""

    cases: int
    algorithms: int
    lost: dict[Index, list[tuple[int, int]]]
    """Ranges of plants, by case, algorithm and chunk."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A task only writes, so it need not carry the list.
        return Results, (self.folder, self.grid)

    def done(self, plants: int) -> Counter[tuple[int, int]]:
        done = Counter({(case, a): plants for case in range(self.cases) for a in range(self.algorithms)})
        for (case, algorithm, _), stretches in self.lost.items():
            done[case, algorithm] -= sum(stop - start for start, stop in stretches)
        return done

    def missing(self, case: int, algorithms: Sequence[int], start: int, stop: int) -> list[Span]:
        sharing = defaultdict(list)
        for algorithm in algorithms:
            for first, last in self.lost.get((case, algorithm, start // self.grid.length), ()):
                if max(first, start) < min(last, stop):
                    sharing[max(first, start), min(last, stop)].append(algorithm)
        return [Span(case, tuple(sharers), *plants) for plants, sharers in sorted(sharing.items())]


def ranges(chosen: Array, first: int = 0) -> Iterator[tuple[int, int]]:
    """Start and stop of each stretch of True, counted from `first`."""
    edges = (first + np.flatnonzero(np.diff(chosen, prepend=False, append=False))).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def clear(found: Audit) -> Cleared:
    """Deal with every fault of an audit, which was made under the lock. Gives what is left to compute."""
    folder, grid = found.folder, found.header.grid
    cells, metadata = set(), False
    for fault in found.faults:
        variable, is_chunk, place = fault.file.partition("/c/")
        if fault.file == INVENTORY:
            write_inventory(folder)
        elif not is_chunk or "/" not in place:
            metadata = True
        elif variable == SECONDS:
            write_chunk(folder, SECONDS, _index(place), blank(SECONDS, SECONDS_CHUNK))
        elif variable == CONDITION:
            _rewrite_conditions(found, *_index(place))
        else:
            cells.add(_index(place)[:3])
    if metadata or found.interrupted:
        write_header(folder, found.study, found.header)

    bad, lost = {fault.file for fault in found.faults}, {}
    for cell in sorted(cells):
        if cell in found.done or chunk_key("status", cell) in bad:
            lost[cell] = list(ranges(found.done_rows(cell), cell[2] * grid.length))
        # First, so that wherever this stops no status says done without its values.
        folder.remove(chunk_key("status", cell))
        for variable, index, _ in found.files_of(cell):
            folder.remove(chunk_key(variable, index))
    return Cleared(folder, grid, found.header.cases, len(found.study.contenders), lost)


def _index(place: str) -> Index:
    return tuple(map(int, place.split("/")))


def _rewrite_conditions(found: Audit, case: int, chunk: int) -> None:
    length, study = found.header.grid.length, found.study
    values, wanted = blank(CONDITION, (length,)), np.zeros(length, bool)
    for algorithm in range(len(study.contenders)):
        if (case, algorithm, chunk) in found.done:
            wanted[: found.rows(chunk)] |= found.done_rows((case, algorithm, chunk))
    first = chunk * length
    for start, stop in ranges(wanted):
        block = evaluate_block(study.cases[case], [], study.protocol, range(first + start, first + stop))
        values[start:stop] = block.cond_controllability
    write_chunk(found.folder, CONDITION, (case, chunk), values)
