"""What a worker does: draw the plants of a few spans, design, measure and write. Safe to do twice."""

import time
from dataclasses import dataclass, field

from study.design.block import evaluate_block, warm_up
from study.design.case import Case, Contender, Protocol
from study.store.results import Results, Rows, Span


@dataclass(frozen=True)
class Job:
    """Work within one chunk of one case."""

    case: Case
    spans: tuple[Span, ...]
    owns_chunk: bool
    """True if the spans are all that the chunk lacks. Otherwise several jobs share it, and none may write."""


@dataclass(frozen=True)
class Task:
    results: Results
    protocol: Protocol
    contenders: tuple[Contender, ...]
    """All that the store holds, in its order."""
    jobs: tuple[Job, ...]


@dataclass
class Receipt:
    """What became of a job."""

    spans: tuple[Span, ...]
    elapsed: float = 0.0
    seconds: dict[int, float] = field(default_factory=dict)
    """Time in each algorithm."""
    unwritten: list[Rows] = field(default_factory=list)
    """For the client to write, if the job shares its chunk or this worker cannot reach the store."""


_warm: set[str] = set()


def perform(task: Task) -> list[Receipt]:
    return [_perform(task, job) for job in task.jobs]


def _perform(task: Task, job: Job) -> Receipt:
    receipt, batch = Receipt(job.spans), []
    for span in job.spans:
        contenders = [task.contenders[algorithm] for algorithm in span.algorithms]
        _load_kernels(job.case, contenders, task.protocol)
        began = time.perf_counter()
        block = evaluate_block(job.case, contenders, task.protocol, span.start, span.stop)
        receipt.elapsed += time.perf_counter() - began
        batch.append(Rows(span, [block.values[c.label] for c in contenders], block.cond_controllability))
        for algorithm, contender in zip(span.algorithms, contenders, strict=True):
            receipt.seconds[algorithm] = receipt.seconds.get(algorithm, 0.0) + block.seconds[contender.label]
    if job.owns_chunk and task.results.folder.is_writable():
        task.results.write(batch)
    else:
        receipt.unwritten = batch
    return receipt


def _load_kernels(case: Case, contenders: list[Contender], protocol: Protocol) -> None:
    """Keep the time that a process spends loading a kernel out of `design_seconds`."""
    kind = repr((case.family, case.timebase, case.problem, contenders, protocol))
    if kind not in _warm:
        warm_up([case], contenders, protocol)
        _warm.add(kind)
