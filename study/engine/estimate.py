"""What a run would cost, from timing a few designs here. Nothing is written."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

from study.config import Study
from study.design.block import design_cost, evaluate_block, gain_shape, warm_up
from study.design.case import Case, Contender, Protocol
from study.store.chunks import Grid
from study.store.claim import preview
from study.store.folder import Location

# All timing ends about then, and the kinds of case that it did not reach are scaled from the others.
TIMING_SECONDS = 3.0
# A shorter trial would measure mostly the cost of starting a block.
SHORTEST_TRIAL_SECONDS = 0.05
LONGEST_TRIAL_SECONDS = 0.5
# A trial of unknown speed starts this much below its share of the time.
PROBE_SHARE = 0.1
# A file takes whole blocks of the disk, and on average leaves half of one empty.
FILE_OVERHEAD_BYTES = 2048


@dataclass(frozen=True)
class Estimate:
    total: int
    missing: int
    core_seconds: float
    """To compute the missing designs on one core like this machine's."""
    disk_bytes: int
    """That they add, before compression."""
    files: int


def estimate(asked: Study, out: Location) -> Estimate:
    held, results = preview(out, asked)
    done = results.done(asked.plants)
    cases, contenders = {c.label for c in asked.cases}, {c.label for c in asked.contenders}
    algorithms = {a: c for a, c in enumerate(held.contenders) if c.label in contenders}
    missing = size = files = 0
    nominal: dict[tuple[object, ...], float] = defaultdict(float)
    examples: dict[tuple[object, ...], tuple[Case, list[Contender]]] = {}
    for position, case in enumerate(held.cases):
        lacking = [(c, asked.plants - done[position, a]) for a, c in algorithms.items()]
        lacking = [(contender, count) for contender, count in lacking if count]
        if case.label not in cases or not lacking:
            continue
        kind = (case.family, case.n, case.m, case.p, case.pattern, case.timebase, case.problem)
        examples.setdefault(kind, (case, [contender for contender, _ in lacking]))
        for contender, count in lacking:
            design_bytes, chunk_files = _footprint(case, contender, held.protocol, results.grid)
            missing, size = missing + count, size + count * design_bytes
            files += chunk_files * -(-count // results.grid.length)
            nominal[kind] += count * design_cost(case, contender, held.protocol)
        new_plants = min(count for _, count in lacking) if len(lacking) == len(algorithms) else 0
        size, files = size + 8 * new_plants, files + -(-new_plants // results.grid.length)

    kinds = sorted(nominal, key=lambda kind: -nominal[kind])
    ratios = _time([examples[kind] for kind in kinds], held.protocol, asked.plants)
    timed = sum(ratio * nominal[kind] for kind, ratio in zip(kinds, ratios, strict=False))
    share = sum(nominal[kind] for kind in kinds[: len(ratios)]) / sum(nominal.values()) if kinds else 1.0
    total = len(cases) * len(contenders) * asked.plants
    return Estimate(total, missing, timed / share, size + FILE_OVERHEAD_BYTES * files, files)


def _footprint(case: Case, contender: Contender, protocol: Protocol, grid: Grid) -> tuple[int, int]:
    """Bytes per design and files per chunk. `status` and `gain_limited` take a byte each."""
    size, files = 2 + 8 * len(protocol.metrics), 2 + len(protocol.metrics)
    if protocol.keep_gains:
        shape = gain_shape(case, contender)
        return size + 8 * prod(shape), files + sum(1 for _ in grid.tiles(shape))
    return size, files


def _time(examples: Sequence[tuple[Case, list[Contender]]], protocol: Protocol, plants: int) -> list[float]:
    """Measured over nominal time, for as many of the examples as the time allows and at least one."""
    trial = max(SHORTEST_TRIAL_SECONDS, min(LONGEST_TRIAL_SECONDS, TIMING_SECONDS / (len(examples) + 1)))
    ratios: list[float] = []
    spent, warm = 0.0, set()
    for case, contenders in examples:
        if spent >= TIMING_SECONDS:
            break
        per_plant = sum(design_cost(case, contender, protocol) for contender in contenders)
        if (kind := (case.family, case.timebase, case.problem)) not in warm:
            warm_up([case], contenders, protocol)
            warm.add(kind)
        count = min(plants, max(1, int(PROBE_SHARE * trial / per_plant)))
        seconds = _seconds(case, contenders, protocol, count)
        spent += seconds
        if seconds < trial:
            count = min(plants, int(count * trial / seconds))
            seconds = _seconds(case, contenders, protocol, count)
            spent += seconds
        ratios.append(seconds / (count * per_plant))
    return ratios


def _seconds(case: Case, contenders: list[Contender], protocol: Protocol, plants: int) -> float:
    began = time.perf_counter()
    evaluate_block(case, contenders, protocol, 0, plants)
    return time.perf_counter() - began
