"""A block of a study: a range of plants of one case, designed for by each contender."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from study.base.options import Options, parse_options
from study.base.plants import Array
from study.base.status import Status
from study.design.case import Case, Contender, Protocol
from study.design.contender import FUNCTION, method_of, outline
from study.design.ensemble import draw
from study.design.outcome import Outcome, attempt
from study.design.problems import OBSERVER_SPEED, PROBLEMS, Feedback, pose
from study.design.result import Design, describe
from study.methods.interface import Gains, Method, Request
from study.metrics import SETS
from study.metrics.conditioning import cond_controllability

# Entries in a stack of A matrices: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_ENTRIES = 1 << 17
_SMALLEST_BATCH = 64


@dataclass(frozen=True)
class Block:
    values: dict[str, dict[str, Array]]
    """By contender's label, then by variable."""
    cond_controllability: Array
    seconds: dict[str, float]
    """By label, the time spent in the method."""


def gain_shape(case: Case, contender: Contender) -> tuple[int, int]:
    return PROBLEMS[case.problem].gain_shape(case.n, case.m, case.p, outline(contender))


def design_cost(case: Case, contender: Contender, protocol: Protocol) -> float:
    """Rough seconds per design, metrics included."""
    n = sum(size[0] for size in PROBLEMS[case.problem].sizes(case.n, case.m, case.p))
    metrics = 8.0 if set(protocol.metrics) <= set(SETS["core"]) else 40.0 + 4 * n
    method = outline(contender)
    return 1e-6 + 20e-9 * n**2 * (method.cost * method.effort(contender.options) + metrics) * max(1.0, n / 16)


def _pose(case: Case, seed: int, start: int, stop: int, explain: bool = False) -> Feedback:
    request = Request(*draw(case, seed, start, stop), explain=explain)
    return pose(case.problem, request, case.observer_speed or OBSERVER_SPEED)


def _design_for_first(limit: int, method: Method, request: Request, options: Options) -> Gains:
    plants, within = request.plants, request.draws.plants < limit
    gains = Gains.none(len(request), *method.gain_shape(plants.n, plants.m, plants.p))
    if within.any():
        gains.put(within, method.design(request[within], options))
    return gains.refuse(~within, f"the study gives this method only the first {limit:,} plants")


def _attempt(problem: Feedback, contender: Contender, protocol: Protocol, method: Method) -> Outcome:
    if contender.plants:
        method = replace(method, design=partial(_design_for_first, contender.plants, method))
    return attempt(problem, method, parse_options(method.options, contender.options), protocol.tolerance)


def evaluate_block(
    case: Case, contenders: Sequence[Contender], protocol: Protocol, start: int, stop: int
) -> Block:
    """Plants `start` to `stop - 1`. A plant's values do not depend on the range."""
    step = max(_BATCH_ENTRIES // case.n**2 // 8 * 8, _SMALLEST_BATCH)
    block = Block(
        {each.label: {} for each in contenders},
        np.empty(stop - start),
        {each.label: 0.0 for each in contenders},
    )
    for first in range(start, stop, step):
        problem = _pose(case, protocol.seed, first, min(first + step, stop))
        rows = slice(first - start, first - start + step)
        block.cond_controllability[rows] = cond_controllability(problem.request.plants)
        for contender in contenders:
            outcome = _attempt(problem, contender, protocol, method_of(contender))
            block.seconds[contender.label] += outcome.seconds
            found = {
                "status": outcome.status,
                "gain_limited": outcome.limited,
                **outcome.measure(protocol.metrics),
            }
            if protocol.keep_gains:
                found["gain"] = problem.stored_gain(outcome.K)
            columns = block.values[contender.label]
            for name, values in found.items():
                if name not in columns:
                    columns[name] = np.empty((stop - start, *values.shape[1:]), values.dtype)
                columns[name][rows] = values
    return block


def failed_block(case: Case, contenders: Sequence[Contender], protocol: Protocol) -> Block:
    """One plant for which every contender broke down, made without running any of their code."""
    values = {}
    for contender in contenders:
        found: dict[str, Array] = {
            "status": np.full(1, Status.FAILED, np.int8),
            "gain_limited": np.zeros(1, bool),
        }
        found |= {name: np.full(1, np.nan) for name in protocol.metrics}
        if protocol.keep_gains:
            found["gain"] = np.full((1, *gain_shape(case, contender)), np.nan)
        values[contender.label] = found
    return Block(values, np.full(1, np.nan), dict.fromkeys(values, 0.0))


def join_blocks(blocks: Sequence[Block]) -> Block:
    """Consecutive ranges of plants, for the same contenders, as one."""
    return Block(
        {
            label: {name: np.concatenate([block.values[label][name] for block in blocks]) for name in columns}
            for label, columns in blocks[0].values.items()
        },
        np.concatenate([block.cond_controllability for block in blocks]),
        {label: sum(block.seconds[label] for block in blocks) for label in blocks[0].seconds},
    )


def replay_design(
    case: Case, contender: Contender, protocol: Protocol, plant: int, method: Method | None = None
) -> Design:
    """`method` stands for a function that the contender does not carry."""
    problem = _pose(case, protocol.seed, plant, plant + 1, explain=True)
    outcome = _attempt(problem, contender, protocol, method or method_of(contender))
    return describe(outcome, contender.name.removeprefix(FUNCTION), protocol.metrics)


def warm_up(
    cases: Iterable[Case], contenders: Sequence[Contender], protocol: Protocol, plants: range = range(8)
) -> None:
    """Load or compile the kernels that these cases use, from a few `plants` of the smallest of each kind."""
    kinds = {
        (case.family, case.timebase, case.problem): case for case in sorted(cases, key=lambda case: -case.n)
    }
    ours = [contender for contender in contenders if not outline(contender).foreign]
    # The others are slow and have no kernels. If they are alone, one design serves to load the metrics'.
    chosen = ours or sorted(contenders, key=lambda contender: outline(contender).cost)[:1]
    for case in kinds.values():
        few = plants[: 8 if ours and case.n <= 32 else 1]
        evaluate_block(case, chosen, protocol, few.start, few.stop)


def warm_up_stages(
    contenders: Sequence[Contender], protocol: Protocol, processes: int
) -> list[list[tuple[Sequence[Contender], Protocol]]]:
    """Arguments for `warm_up` that cover a study. Those of one stage share no kernel, so can run together."""
    core = tuple(name for name in protocol.metrics if name in SETS["core"])
    further = tuple(name for name in protocol.metrics if name not in core)
    if processes < 2 or not further:
        return [[(contenders, protocol)]]
    cheapest = [min(contenders, key=lambda contender: outline(contender).cost)]
    return [
        [(cheapest, replace(protocol, metrics=()))],
        [(contenders, replace(protocol, metrics=core)), (cheapest, replace(protocol, metrics=further))],
    ]
