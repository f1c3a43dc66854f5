"""Designing for a block: a range of plants of one case, with each of the study's methods."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from study.base.code import FUNCTION
from study.base.options import Options, parse_options
from study.base.plants import Array
from study.base.status import Status
from study.base.watch import working_on
from study.design.case import Case, Contender, Protocol
from study.design.contender import is_ours, method_of, outline
from study.design.ensemble import Numbers, draw
from study.design.imported import fill_in, is_imported, put_back
from study.design.outcome import Outcome, attempt
from study.design.problems import PROBLEMS, Feedback, pose, sizes_of
from study.design.reasons import Reason, tally
from study.design.result import Design, describe
from study.methods.interface import Gains, Method, Request
from study.metrics import METRICS, metric_set
from study.metrics.conditioning import cond_controllability

# Entries in a stack of A matrices: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_ENTRIES = 1 << 17
_SMALLEST_BATCH = 64
_STAND_IN = Contender("a stand-in", "dyadic")


@dataclass(frozen=True)
class Block:
    values: dict[str, dict[str, Array]]
    """By contender's label, then by variable."""
    cond_controllability: Array
    seconds: dict[str, float]
    """By label, the time spent in the method."""
    reasons: dict[str, list[Reason]] = field(default_factory=dict)
    """By label, why designs failed or did not apply."""


def gain_shape(case: Case, contender: Contender) -> tuple[int, int]:
    return PROBLEMS[case.problem].gain_shape(*case.sizes, outline(contender))


def design_cost(case: Case, contender: Contender, protocol: Protocol) -> float:
    """Rough seconds per design, metrics included."""
    n = sum(size[0] for size in sizes_of(case))
    metrics = 8.0 if set(protocol.metrics) <= set(metric_set("core")) else 40.0 + 4 * n
    method = outline(contender)
    return 1e-6 + 20e-9 * n**2 * (method.cost * method.effort(contender.options) + metrics) * max(1.0, n / 16)


def _pose(case: Case, seed: int, plants: Numbers, jitter: int = 0, explain: bool = False) -> Feedback:
    request = Request(*draw(case, seed, plants, jitter), explain=explain)
    return pose(case, request)


def _design_for_some(contender: Contender, method: Method, request: Request, options: Options) -> Gains:
    plants, numbers = request.plants, request.draws.plants
    within = (
        np.isin(numbers, contender.known.plants) if contender.known else numbers < (contender.plants or 0)
    )
    gains = Gains.none(len(request), *method.gain_shape(plants.n, plants.m, plants.p))
    if within.any():
        gains.put(within, method.design(request[within], options))
    return gains.refuse(
        ~within, f"the study gives this method only the first {contender.plants or 0:,} plants"
    )


def _attempt(problem: Feedback, contender: Contender, protocol: Protocol, method: Method) -> Outcome:
    if (contender.plants or contender.known) and not is_imported(contender):
        method = replace(method, design=partial(_design_for_some, contender, method))
    outcome = attempt(problem, method, parse_options(method.options, contender.options), protocol.tolerance)
    if is_imported(contender):
        fill_in(outcome.gains, problem, contender.known)
        return replace(outcome, seconds=0.0)
    if contender.known and contender.known.gains is not None:
        from_method = any(
            METRICS.get(name, protocol.code.get(name)).needs_method for name in protocol.metrics
        )
        put_back(outcome.gains, problem, contender.known, only_alike=from_method)
    return outcome


def for_trials(contenders: Iterable[Contender]) -> list[Contender]:
    """For warming up and timing: imported gains may be absent, so a fast method takes their place."""
    return list({c.label: c for c in (_STAND_IN if is_imported(c) else c for c in contenders)}.values())


def evaluate_block(
    case: Case, contenders: Sequence[Contender], protocol: Protocol, plants: Numbers, jitter: int = 0
) -> Block:
    """A plant's values do not depend on which other `plants` are in the block. For `jitter`, see `draw`."""
    step = max(_BATCH_ENTRIES // case.n**2 // 8 * 8, _SMALLEST_BATCH)
    labels = [contender.label for contender in contenders]
    block = Block(
        {label: {} for label in labels},
        np.empty(len(plants)),
        dict.fromkeys(labels, 0.0),
        {label: [] for label in labels},
    )
    for first in range(0, len(plants), step):
        rows = slice(first, first + step)
        with working_on(f'the family "{case.family}" of case "{case.label}"'):
            problem = _pose(case, protocol.seed, plants[rows], jitter)
            block.cond_controllability[rows] = cond_controllability(problem.request.plants)
        for label, contender in zip(labels, contenders, strict=True):
            with working_on(f'method "{label}" on case "{case.label}"'):
                outcome = _attempt(problem, contender, protocol, method_of(contender))
            with working_on(f'the metrics of method "{label}" on case "{case.label}"'):
                found = _values(outcome, protocol)
            block.seconds[label] += outcome.seconds
            block.reasons[label] = tally(block.reasons[label] + _reasons(outcome, plants[rows]))
            columns = block.values[label]
            for name, values in found.items():
                if name not in columns:
                    columns[name] = np.empty((len(plants), *values.shape[1:]), values.dtype)
                columns[name][rows] = values
    return block


def _values(outcome: Outcome, protocol: Protocol) -> dict[str, Array]:
    """What a store keeps of each design."""
    found = {
        "status": outcome.status,
        "gain_limited": outcome.limited,
        **outcome.measure(protocol.metrics, protocol.code),
    }
    return found | {"gain": outcome.problem.stored_gain(outcome.K)} if protocol.keep_gains else found


def _reasons(outcome: Outcome, plants: Numbers) -> list[Reason]:
    rows = defaultdict(list)
    for status in (Status.NOT_APPLICABLE.value, Status.FAILED.value):
        for row in np.flatnonzero(outcome.status == status).tolist():
            rows[outcome.gains.refusals.get(row), status].append(row)
    return [
        Reason(status, outcome.reason(same[0]), plants[same[0]], len(same))
        for (_, status), same in rows.items()
    ]


def failed_block(case: Case, contenders: Sequence[Contender], protocol: Protocol, reason: Reason) -> Block:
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
    return Block(
        values, np.full(1, np.nan), dict.fromkeys(values, 0.0), {label: [reason] for label in values}
    )


def join_blocks(blocks: Sequence[Block]) -> Block:
    """Consecutive ranges of plants, for the same contenders, as one."""
    return Block(
        {
            label: {name: np.concatenate([block.values[label][name] for block in blocks]) for name in columns}
            for label, columns in blocks[0].values.items()
        },
        np.concatenate([block.cond_controllability for block in blocks]),
        {label: sum(block.seconds[label] for block in blocks) for label in blocks[0].seconds},
        {label: tally([r for block in blocks for r in block.reasons[label]]) for label in blocks[0].reasons},
    )


def replay_design(
    case: Case, contender: Contender, protocol: Protocol, plant: int, method: Method | None = None
) -> Design:
    """`method` stands for a function that the contender does not carry."""
    problem = _pose(case, protocol.seed, (plant,), explain=True)
    outcome = _attempt(problem, contender, protocol, method or method_of(contender))
    return describe(
        outcome, contender.name.removeprefix(FUNCTION).rstrip(":"), protocol.metrics, protocol.code
    )


def warm_up(
    cases: Iterable[Case], contenders: Sequence[Contender], protocol: Protocol, plants: Numbers = range(8)
) -> None:
    """Load or compile the kernels that these cases use, from a few `plants` of the smallest of each kind."""
    kinds = {
        (case.family, case.timebase, case.problem): case for case in sorted(cases, key=lambda case: -case.n)
    }
    contenders = for_trials(contenders)
    ours = [contender for contender in contenders if not outline(contender).foreign]
    # The others are slow and have no kernels. If they are alone, one design serves to load the metrics'.
    chosen = ours or sorted(contenders, key=lambda contender: outline(contender).cost)[:1]
    if protocol.time_limit:  # Others' code may never end, and nothing times it here.
        chosen = [contender for contender in contenders if is_ours(contender)] or [_STAND_IN]
    for case in kinds.values():
        evaluate_block(case, chosen, protocol, plants[: 8 if ours and case.n <= 32 else 1])


def warm_up_stages(
    contenders: Sequence[Contender], protocol: Protocol, processes: int
) -> list[list[tuple[Sequence[Contender], Protocol]]]:
    """Arguments for `warm_up` that cover a study. Those of one stage share no kernel, so can run together."""
    core = tuple(name for name in protocol.metrics if name in metric_set("core"))
    further = tuple(name for name in protocol.metrics if name not in core)
    if processes < 2 or not further:
        return [[(contenders, protocol)]]
    cheapest = [min(contenders, key=lambda contender: outline(contender).cost)]
    return [
        [(cheapest, replace(protocol, metrics=()))],
        [(contenders, replace(protocol, metrics=core)), (cheapest, replace(protocol, metrics=further))],
    ]
