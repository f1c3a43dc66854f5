"""Before a run uses a store, check that the present code still gives the designs that are stored."""

import shlex
import warnings
from collections import defaultdict
from dataclasses import replace

from study.base.commands import Commands
from study.base.errors import RunError, StudyError
from study.base.status import count_statuses
from study.design.absent import Subject
from study.design.contender import has_stored_gains, is_ours, why_unavailable
from study.engine.resuming import refuse_other_plants
from study.engine.tasks.progress import Listener
from study.engine.verify.examination import examine
from study.engine.verify.sample import Census, take_by_method
from study.methods import METHODS
from study.metrics import METRICS
from study.plants import FAMILIES
from study.store.claim import Claim
from study.store.corrections import describe_outdated
from study.store.layout import age_of

ERRATIC = "does not repeat its own results, so a change in its code would go unnoticed"


def recheck(claim: Claim, listener: Listener) -> None:
    """Refuse a run that would print old numbers for new code, or pool the two."""
    asked, held, old, results, redo = claim.asked, claim.held, claim.old, claim.results, claim.redo
    if old is None:
        return
    refuse_other_plants(claim)
    age, labels = age_of(old, held), {contender.label for contender in asked.contenders}
    aged = age.other_code
    # To get further metrics these design again, which must give the gains that they gave before.
    again = (
        {c.label for c in claim.measuring.contenders if not has_stored_gains(c)} if claim.measuring else set()
    )
    before, labels = old.study().protocol, labels | again
    suspects = [
        algorithm
        for algorithm, contender in enumerate(held.contenders)
        if contender.label in labels and (aged or contender.name not in METHODS.own)
    ]
    families = {
        case.family
        for case in (held if claim.measuring else asked).cases
        if aged or case.family not in FAMILIES.own
    }
    metrics = [name for name in before.metrics if aged or name not in METRICS.own]
    if not (suspects or families or metrics):
        return

    stored: defaultdict[int, Census] = defaultdict(dict)
    for cell, status in results.statuses(old.grid.plants):
        case = held.cases[cell[0]]
        if not redo.covers(*cell[:2]) and not FAMILIES.why_unavailable(case.family, case.code):
            stored[cell[1]][cell] = count_statuses(status)
    chosen = {algorithm: stored[algorithm] for algorithm in suspects if stored.get(algorithm)}
    # A family or a metric must be checked even where the run brings only new methods.
    wanted = {i for i, case in enumerate(held.cases) if metrics or case.family in families}
    for algorithm in sorted(stored, key=lambda algorithm: not is_ours(held.contenders[algorithm])):
        wanted -= {cell[0] for census in chosen.values() for cell in census}
        cells = {cell: counts for cell, counts in stored[algorithm].items() if cell[0] in wanted}
        if cells and not why_unavailable(held.contenders[algorithm]):
            chosen[algorithm] = cells
    wanted -= {cell[0] for census in chosen.values() for cell in census}
    unseen = {
        held.cases[cell[0]].family for census in stored.values() for cell in census if cell[0] in wanted
    }

    # Under the limit that the stored designs had.
    limit = before.time_limit or held.protocol.time_limit
    study = replace(held, protocol=replace(held.protocol, metrics=before.metrics, time_limit=limit))
    samples = take_by_method(replace(results, grid=old.grid), study, chosen, age)
    findings = examine(study, old.grid, samples, age, listener)
    store = results.folder.name
    if findings.changed:
        raise StudyError(f"{store}: {describe_changes(findings.changed)}")
    if findings.faults:
        fault = next(iter(findings.faults.values()))
        fix = Commands(store, old.attributes).repair()
        raise RunError(f"{store}: the file {fault.file} is {fault.problem}; mend it with: {fix}")
    if findings.outdated:
        warnings.warn(f"{store} {describe_outdated(findings.outdated)}", stacklevel=2)
    for kind, name in sorted(findings.erratic):
        if claim.measuring and (kind == "family" or (kind == "method" and name in again)):
            raise StudyError(
                f'{store}: {kind} "{name}" does not repeat its own results, so a further metric '
                f"would be that of other designs; add --redo {shlex.quote(name)}"
            )
        warnings.warn(f'{kind} "{name}" {ERRATIC}', stacklevel=2)
    theirs = [f for f in sorted(unseen) if f not in FAMILIES.own] + [
        m for m in metrics if m not in METRICS.own
    ]
    if unseen and theirs:
        risk = "none of the stored methods is here, so a change in its code would go unnoticed"
        warnings.warn(f"{', '.join(theirs)}: {risk}", stacklevel=2)


def describe_changes(changed: dict[Subject, str]) -> str:
    """Name each piece of changed code, with an example and the two ways out."""
    found = [f'{kind} "{name}" has changed: {example}' for (kind, name), example in changed.items()]
    names = [name for _, name in changed]
    flags = " ".join(f"--redo {shlex.quote(name)}" for name in names)
    keep = "a new label" if all(kind == "method" for kind, _ in changed) else "a new name or another store"
    return (
        f"{'; '.join(found)}. To keep both versions, give the new one {keep}. "
        f"To replace the stored results, run with {flags} (in Python, redo={names!r})"
    )
