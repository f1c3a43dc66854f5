"""Check a store's files, recompute a sample of its designs, and mend what is bad."""

from collections import defaultdict
from collections.abc import Container, Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from study.base.errors import StudyError
from study.base.plants import Array
from study.base.status import Status
from study.config import Study
from study.design.block import evaluate_block, warm_up
from study.design.contender import lack, outline
from study.engine.agreement import same_bits, within_rounding
from study.engine.progress import Observer
from study.linalg.jit import on_compile
from study.metrics import METRICS
from study.plants import FAMILIES
from study.store.audit import CONDITION, Audit, Fault, Index, audit, true_header
from study.store.chunks import chunk_key, read_chunk
from study.store.folder import Folder, Location
from study.store.inventory import write_inventory
from study.store.mending import clear, ranges

SAMPLE = 500
COMPILING = "Compiling the numerical kernels. This happens once."


@dataclass(frozen=True)
class Verdict:
    files: int
    done: int
    total: int
    sampled: int
    rounded: int
    """Sampled designs that differ only as another machine's LAPACK would make them."""
    faults: tuple[Fault, ...]
    repaired: tuple[Fault, ...] = ()
    recomputed: int = 0
    skipped: dict[str, str] = field(default_factory=dict)
    """What could not be recomputed here, such as 'method "mine"', with the reason. Its files are checked."""


def verify(
    store: Location, *, sample: int = SAMPLE, repair: bool = False, observer: Observer | None = None
) -> Verdict:
    """Check every file and `sample` designs. With `repair`, mend what is found and check again."""
    if isinstance(sample, bool) or not isinstance(sample, Integral) or sample < 0:
        raise StudyError(f"sample: must be a whole number of designs, 0 or more, not {sample!r}")
    folder, listener = Folder.at(store), observer or Observer()
    with on_compile(lambda: listener.notice(COMPILING)):
        if not repair:
            return _judge(audit(folder), sample)
        true_header(folder)  # The lock is a file, and must not be put among other data.
        with folder.locked() as owned:
            repaired: dict[str, Fault] = {}
            recomputed = 0
            while True:
                found = audit(owned)
                verdict = _judge(found, sample)
                # Each repair shifts the sample, which may then hit more. What stays bad is reported.
                if all(fault.file in repaired for fault in verdict.faults):
                    left = {fault.file for fault in verdict.faults}
                    mended = tuple(fault for fault in repaired.values() if fault.file not in left)
                    return replace(verdict, repaired=mended, recomputed=recomputed)
                recomputed += _repair(found, listener)
                repaired = {fault.file: fault for fault in verdict.faults} | repaired


def _repair(found: Audit, observer: Observer) -> int:
    # A mere check needs no cluster, and starts sooner without Dask.
    from dask.system import CPU_COUNT

    from study.engine.cluster import local_cluster
    from study.engine.drive import drive
    from study.engine.plan import Plan

    study, absent = found.study, _absent(found.study)
    # What can be installed should be, before anything is cleared that only it can bring back.
    for (kind, _), why in absent.items():
        if kind != "method" and any("/c/" in fault.file for fault in found.faults):
            raise StudyError(f"{found.folder.name}: cannot be repaired, because {why}")
    cleared = clear(found)
    for label in {study.contenders[cell[1]].label for cell in cleared.lost}:
        if ("method", label) in absent:
            observer.notice(
                f'The lost designs of "{label}" are now pending; run the study again to fill them.'
            )
    here = replace(study, contenders=tuple(c for c in study.contenders if ("method", c.label) not in absent))
    plan = Plan(here, study, cleared)
    lost = plan.missing
    if lost:
        observer.notice(f"Recomputing {lost:,} designs.")
        with local_cluster(min(CPU_COUNT, plan.useful_workers)) as cluster:
            warm_up([study.cases[case] for case in plan.unfinished_cases], here.contenders, study.protocol)
            drive(cluster, plan, Observer())
    write_inventory(found.folder)
    return lost


def _absent(study: Study) -> dict[tuple[str, str], str]:
    """Why a method, family or metric cannot be computed here, by kind and name."""
    reasons = {("method", contender.label): lack(contender) for contender in study.contenders}
    reasons |= {("family", name): FAMILIES.lack(name) for name in sorted({c.family for c in study.cases})}
    reasons |= {("metric", name): METRICS.lack(name) for name in study.protocol.metrics}
    return {what: why for what, why in reasons.items() if why}


def _judge(found: Audit, sample: int) -> Verdict:
    """Add the sample's faults to those of the audit."""
    bad, absent = {fault.file for fault in found.faults}, _absent(found.study)
    sound = {
        cell: count
        for cell, count in sorted(found.done.items())
        if not any(chunk_key(variable, index) in bad for variable, index, _ in found.files_of(cell))
        and ("method", found.study.contenders[cell[1]].label) not in absent
        and ("family", found.study.cases[cell[0]].family) not in absent
    }
    # Seeded, so that a repair finds what the check before it found.
    random = np.random.default_rng(found.study.protocol.seed)
    sampled = rounded = 0
    for cell, count in _shares(sound, sample, random):
        stored = _read_cell(found, cell, with_conditions=chunk_key(CONDITION, cell[::2]) not in bad)
        # A design without a result that is marked failed may be one that kills its process.
        fatal = (stored["status"] == Status.FAILED.value) & np.isnan(stored["pole_error"])
        candidates = np.flatnonzero((stored["status"] != Status.PENDING.value) & ~fatal)
        rows = np.sort(random.permutation(candidates)[:count])
        if len(rows):
            chosen = {name: v[rows] for name, v in stored.items() if ("metric", name) not in absent}
            faults, close = _compare(found, cell, rows, chosen)
            found.faults += [fault for fault in faults if fault.file not in bad]
            bad.update(fault.file for fault in faults)
            sampled, rounded = sampled + len(rows), rounded + close
    total = found.header.cases * len(found.study.contenders) * found.header.grid.plants
    skipped = {f'{kind} "{name}"': why for (kind, name), why in absent.items()}
    done = sum(found.done.values())
    return Verdict(found.files, done, total, sampled, rounded, tuple(found.faults), skipped=skipped)


def _shares(done: dict[Index, int], sample: int, random: np.random.Generator) -> Iterator[tuple[Index, int]]:
    """Spread the sample over as many chunks as it can reach, since a fault tends to spoil a whole file."""
    cells = list(done)
    chosen = sorted((cells[i] for i in random.permutation(len(cells))[:sample]), key=done.__getitem__)
    for position, cell in enumerate(chosen):
        share = min(done[cell], sample // (len(chosen) - position))
        sample -= share
        yield cell, share


def _read_cell(found: Audit, cell: Index, with_conditions: bool) -> dict[str, Array]:
    """The values in each file of one case, algorithm and chunk: by variable, and a gain's tiles by key."""
    shape = (found.header.grid.length,)
    files = [("status", cell, shape), *found.files_of(cell)]
    files += [(CONDITION, cell[::2], shape)] if with_conditions else []
    stored = {}
    for variable, index, extent in files:
        if (values := read_chunk(found.folder, variable, index, extent)) is not None:
            stored[chunk_key(variable, index) if variable == "gain" else variable] = values
    return {name: values[: found.rows(cell[2])] for name, values in stored.items()}


def _compare(found: Audit, cell: Index, rows: Array, stored: dict[str, Array]) -> tuple[list[Fault], int]:
    """The files that disagree on these rows, and how many designs differ by no more than rounding."""
    case, fresh = found.study.cases[cell[0]], _recompute(found, cell, rows, stored)
    foreign = outline(found.study.contenders[cell[1]]).foreign
    faults, differ, wrong = [], np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    for name in stored:
        unequal = ~same_bits(stored[name], fresh[name])
        if not unequal.any():
            continue
        unexplained = unequal & ~within_rounding(name, case, stored, fresh, foreign)
        differ, wrong = differ | unequal, wrong | unexplained
        if unexplained.any():
            i = int(unexplained.argmax())
            a, b = stored[name][i], fresh[name][i]
            detail = "another gain" if a.ndim else f"{a.item()!r}, and recomputing gives {b.item()!r}"
            key = name if a.ndim else chunk_key(name, cell[::2] if name == CONDITION else cell)
            plant = cell[2] * found.header.grid.length + rows[i]
            faults.append(Fault(key, f"wrong: plant {plant} has {detail}"))
    return faults, int(np.count_nonzero(differ & ~wrong))


def _recompute(found: Audit, cell: Index, rows: Array, wanted: Container[str]) -> dict[str, Array]:
    """Fresh values for some rows of a chunk, named as `_read_cell` names the stored ones."""
    study, grid = found.study, found.header.grid
    contender, parts = study.contenders[cell[1]], defaultdict(list)
    protocol = replace(study.protocol, metrics=tuple(m for m in study.protocol.metrics if m in wanted))
    chosen = np.zeros(grid.length, bool)
    chosen[rows] = True
    for start, stop in ranges(chosen, cell[2] * grid.length):
        block = evaluate_block(study.cases[cell[0]], [contender], protocol, start, stop)
        for name, values in (block.values[contender.label] | {CONDITION: block.cond_controllability}).items():
            parts[name].append(values)
    fresh = {name: np.concatenate(pieces) for name, pieces in parts.items()}
    if (gain := fresh.pop("gain", None)) is not None:
        for tile, extent in grid.tiles(gain.shape[1:]):
            padded, part = np.full((len(rows), *grid.gain_tile), np.nan), gain[:, *extent]
            padded[:, : part.shape[1], : part.shape[2]] = part
            fresh[chunk_key("gain", (*cell, *tile))] = padded
    return fresh
