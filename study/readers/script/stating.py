"""The fields of a plant as its calls state them, where several calls may speak of the same field."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from study.base.errors import StudyError
from study.base.plants import Array
from study.readers.choosing import STATE_TIMEBASE, Stated
from study.readers.fields import DELAYED, OwnPoles, is_delay
from study.readers.poles import parse_poles
from study.readers.script.calls import Expression
from study.readers.script.final import loaded
from study.readers.script.models import Unknown
from study.readers.script.plants import Plant, Relation, are_equal, behind, is_designed, origins
from study.readers.script.uses import Kind, Part, Use
from study.readers.script.workspace import Workspace
from study.readers.variables import HOW, NONE, UNREAD, Variable


def state(workspace: Workspace, plant: Plant, settled: Mapping[str, Array | None], A_name: str) -> Stated:
    """Return what the calls say of a plant, apart from the fields that the user has `settled`.

    Those come with their values, where they are matrices.
    """
    stated = Stated(A_name)
    uses = [use for use in plant.uses if use.kind is not Kind.HINT]
    if uses and "A" not in settled:
        _put(stated, "A", _preferred([use.parts["A"] for use in uses], "A"))
    open_loops = [use for use in uses if not _is_loop_gain(workspace, use)]
    B = settled.get("B") if "B" in settled else _state_inputs(stated, plant, uses)
    C = settled.get("C") if "C" in settled else _state_outputs(stated, plant, open_loops)
    if "D" not in settled:
        _state_feedthrough(stated, plant, open_loops, B, C)
    if "E" not in settled and plant.is_called:
        _state_descriptor(stated, plant, uses)
    if "dt" not in settled:
        _state_timebase(stated, plant)
    if "delay" not in settled:
        _check_no_delay(workspace, plant)
        if any("dt" in use.parts for use in uses):
            stated.absent.add("delay")
    stated.own_poles = _own_poles(plant)
    return stated


def _is_loop_gain(workspace: Workspace, use: Use) -> bool:
    """Return whether a model is like ss(A, B, K, 0), which is made for the margins of a designed gain."""
    if use.kind is not Kind.MODEL:
        return False
    return any(is_designed(workspace, use.parts[key].written) for key in "BC" if key in use.parts)


def _put(stated: Stated, key: str, part: Part) -> None:
    stated.variables[key] = Variable(UNREAD, partial(_load, part))
    stated.labels[key] = part.label


def _load(part: Part) -> Any:
    return loaded(part.value())


def _parts(uses: list[Use], key: str) -> list[Part]:
    return [use.parts[key] for use in uses if key in use.parts]


def _preferred(parts: list[Part], name: str) -> Part:
    """Return the part that is the variable of this name, or else the first."""
    return next((part for part in parts if part.name == name), parts[0])


def _agreed(parts: list[Part], key: str) -> Part:
    """Return the matrix that the calls agree on. The variable of the field's own name settles a tie."""
    chosen = _preferred(parts, key)
    peers = [part for part in parts if part.name == key] or parts
    for other in peers:
        if other is not chosen and not _are_alike(chosen, other):
            names = [part.name for part in (chosen, other) if part.name and part.name != key]
            advice = f"choose with {HOW.format(f'{key}={names[0]}')}" if names else "keep only one of them"
            raise StudyError(f"{chosen.label} and {other.label} differ in {key}; {advice}")
    return chosen


def _are_alike(first: Part, second: Part) -> bool:
    return are_equal(first.matrix, second.matrix) or (first.matrix is None and second.matrix is None)


def _named_matrix(plant: Plant, key: str) -> Array | None:
    """Return the value of the variable B or C, if the plant's state matrix is the variable A."""
    return plant.named.matrices.get(key) if plant.named else None


def _state_inputs(stated: Stated, plant: Plant, uses: list[Use]) -> Array | None:
    """State and return B. A design has only the control inputs, where a model may have disturbances too."""
    named = _named_matrix(plant, "B")
    telling = _calls_that_show_inputs(stated, plant, uses)
    parts = _parts(telling, "B")
    if not parts:
        return named
    designed = _parts([use for use in telling if use.kind is Kind.FEEDBACK], "B")
    chosen = _agreed(designed or parts, "B")
    if designed and chosen.matrix is not None:  # A model's own expression keeps the uncertain parameters.
        chosen = _preferred([part for part in parts if _are_alike(part, chosen)], "B")

    if plant.named and _differ(named, chosen.matrix):
        name = plant.named.names["B"]
        if not designed and _has_block(chosen, name, named):
            stated.warn(
                "B",
                f"the inputs are those of {name}, and the other inputs of {chosen.label} are taken as "
                f"disturbances. The name B={name} confirms that",
            )
            return named
        if _have_same_height(named, chosen.matrix) and (not designed or _is_made_from(chosen, name)):
            stated.warn("B", f"B is that of {chosen.label}. For the variable {name}, give the name B={name}")
    _put(stated, "B", chosen)
    return chosen.matrix


def _calls_that_show_inputs(stated: Stated, plant: Plant, uses: list[Use]) -> list[Use]:
    """Return the calls that have no stand-in for B. Warn of those that combine its inputs, and omit them."""
    plain = [use for use in uses if not _has_variant(use, "B", plant)]
    combining = [use for use in plain if _combines_inputs(use, plant)]
    if combining and plant.named:
        name = plant.named.names["B"]
        stated.warn(
            "B",
            f"the inputs are all those of {name}, though {combining[0].label} uses fewer. "
            f"The name B={name} confirms that",
        )
    return [use for use in plain if use not in combining]


def _differ(first: Array | None, second: Array | None) -> bool:
    """Return whether two matrices are both known, and are not equal."""
    return first is not None and second is not None and not are_equal(first, second)


def _have_same_height(first: Array | None, second: Array | None) -> bool:
    """Return whether two matrices are both known, and have the same number of rows."""
    return first is not None and second is not None and len(first) == len(second)


def _has_block(part: Part, name: str, block: Array | None) -> bool:
    """Return whether a call's matrix is like [B G], for the variable of this name whose value is `block`."""
    if part.written is None or name not in part.written.words:
        return False
    return bool(_columns(block, part.matrix))


def _has_variant(use: Use, key: str, plant: Plant) -> bool:
    """Return whether a call has a usual stand-in for the B or C that a variable or a model holds.

    A model for a free response has [] or zeros. A design has -B for the law u = +K x, -C likewise, and C*A
    for a current estimator.
    """
    part = use.parts.get(key)
    if part is None or part.matrix is None or part.name == key:
        return False
    models = [other for other in plant.uses if other.kind is Kind.MODEL]
    held = {other.name: other.matrix for other in _parts(models, key)}
    if plant.named:
        held.setdefault(plant.named.names.get(key), _named_matrix(plant, key))
    originals = {name: matrix for name, matrix in held.items() if matrix is not None and matrix.any()}
    if not use.designs:
        return bool(originals) and not part.matrix.any()

    variants = []
    for name, matrix in originals.items():
        if name == part.name or not _is_made_from(part, name):
            continue
        variants.append(-matrix)
        if key == "C" and plant.A is not None and matrix.shape[1] == len(plant.A):
            with np.errstate(all="ignore"):
                variants.append(matrix @ plant.A)
    return any(are_equal(part.matrix, variant) for variant in variants)


def _is_made_from(part: Part, name: str | None) -> bool:
    """Return whether a call's matrix is computed from the variable of this name."""
    if part.written is None:
        return False
    return any(change.name == name for change in origins(part.workspace, part.written))


def _combines_inputs(use: Use, plant: Plant) -> bool:
    """Return whether a call is like acker(A, B*q, p), the first step towards the gain q*k for all of B."""
    named = _named_matrix(plant, "B")
    if use.kind is not Kind.FEEDBACK or plant.named is None or named is None or "B" not in use.parts:
        return False
    part = use.parts["B"]
    if part.matrix is None or len(part.matrix) != len(named) or part.matrix.shape[1] >= named.shape[1]:
        return False
    return _is_made_from(part, plant.named.names["B"])


def _columns(part: Array | None, whole: Array | None) -> tuple[int, ...] | None:
    """Return the columns at which a matrix stands as a block of a wider one, or None."""
    if part is None or whole is None:
        return None
    width = part.shape[1]
    for first in range(whole.shape[1] - width + 1):
        if are_equal(whole[:, first : first + width], part):
            return tuple(range(first, first + width))
    return None


def _state_outputs(stated: Stated, plant: Plant, uses: list[Use]) -> Array | None:
    """State and return C. An observer has the measured outputs, where a model may have others for a plot."""
    uses = [use for use in uses if not (_is_current_estimator(use) or _has_variant(use, "C", plant))]
    parts = _parts([use for use in uses if use.kind is Kind.OBSERVER], "C") or _parts(uses, "C")
    named = _named_matrix(plant, "C")
    if not parts:
        return named
    try:
        chosen = _agreed(parts, "C")
    except StudyError as error:  # State feedback needs no C, so this is an error only where C is used.
        stated.variables["C"] = Variable.unusable(UNREAD, str(error))
        return None
    if chosen.matrix is not None:
        chosen = _preferred([part for part in _parts(uses, "C") if _are_alike(part, chosen)], "C")
    _put(stated, "C", chosen)
    if plant.named and named is not None and chosen.matrix is not None:
        name = plant.named.names["C"]
        if named.shape[1] == chosen.matrix.shape[1] and not are_equal(named, chosen.matrix):
            stated.warn("C", f"C is that of {chosen.label}. For the variable {name}, give the name C={name}")
    return chosen.matrix


def _is_current_estimator(use: Use) -> bool:
    """Return whether a call is like place(A', (C*A)', p), whose second matrix is not C."""
    if use.kind is not Kind.OBSERVER or "C" not in use.parts:
        return False
    written = use.parts["C"].written
    return written is not None and use.parts["A"].name in written.words


def _calls_of(plant: Plant, *relations: Relation) -> list[Use]:
    """Return the calls that are given something that is made from the plant in one of these ways."""
    return [use for other in plant.derived if other.relation in relations for use in other.uses]


def _state_feedthrough(
    stated: Stated, plant: Plant, uses: list[Use], B: Array | None, C: Array | None
) -> None:
    """State the D that goes with these inputs and outputs."""
    models = [use for use in uses if "D" in use.parts]
    parts = []
    for use in models:
        D = use.parts["D"]
        columns = _columns(B, use.parts["B"].matrix)
        if columns and are_equal(use.parts["C"].matrix, C):
            parts.append(replace(D, columns=columns))
    if not models:  # A closed loop with the plant's own C shows whether there is a D.
        loops = [use for use in _calls_of(plant, Relation.LOOP) if "D" in use.parts]
        shown = [use.parts["D"] for use in loops if are_equal(use.parts["C"].matrix, C)]
        if shown and all(map(_is_zero, shown)):
            stated.absent.add("D")
    elif all(map(_is_zero, parts or _parts(models, "D"))):
        _put(stated, "D", (parts or _parts(models, "D"))[0])
    elif parts and all(_are_alike(part, parts[0]) for part in parts):
        _put(stated, "D", parts[0])
    else:
        fault = f"the calls do not show which D goes with this B and C; give {HOW.format('D=NAME')}"
        stated.variables["D"] = Variable.unusable(UNREAD, fault)


def _is_zero(part: Part) -> bool:
    return part.matrix is not None and not part.matrix.any()


def _state_descriptor(stated: Stated, plant: Plant, uses: list[Use]) -> None:
    """State E. If the calls are given none, the plant has none, whatever a variable E may hold."""
    models = [use for use in uses if "dt" in use.parts or "E" in use.parts]
    if not models:
        loops = [other for other in plant.derived if other.relation is Relation.LOOP]
        same_size = [other for other in loops if _may_be_same_size(other.A, plant.A)]
        models = [use for other in same_size for use in other.uses if "E" in use.parts]
    parts = [part for part in _parts(models, "E") if not _is_empty(part)]
    if not parts:
        stated.absent.add("E")
        return
    for use in models:
        if "E" not in use.parts or not _are_alike(use.parts["E"], parts[0]):
            raise StudyError(
                f"E: {parts[0].label} and {use.label} differ in it; choose with {HOW.format('E=NAME')}, "
                f"or E={NONE}"
            )
    _put(stated, "E", parts[0])


def _may_be_same_size(first: Array | None, second: Array | None) -> bool:
    return first is None or second is None or first.shape == second.shape


def _is_empty(part: Part) -> bool:
    """Return whether a matrix is [], which MATLAB takes as the identity in the place of E."""
    return part.matrix is not None and not part.matrix.size


def _state_timebase(stated: Stated, plant: Plant) -> None:
    """State the sample time, or that the plant is continuous, or only that it is discrete."""
    uses = _calls_that_show_timebase(plant)
    if not uses:
        return
    parts = _parts(uses, "dt")
    # MATLAB's sample time of -1 means "not specified", so any other one comes first.
    periods = [part for part in parts if not are_equal(part.matrix, np.array([[-1.0]]))] or parts
    _check_one_timebase(uses, periods)

    if not _is_discrete(uses[0]):
        stated.absent |= {"dt", "discrete"}
    elif periods:
        _put(stated, "dt", periods[0])
        stated.absent.add("discrete")
    else:
        history = uses[0].parts["A"].workspace.history
        complaint = "takes A as discrete, but no variable Ts has its sample time"
        stated.needs_time = str(history.fault(uses[0].statement, complaint))


def _calls_that_show_timebase(plant: Plant) -> list[Use]:
    """Return the calls that take the plant, or something made from it, as continuous or as discrete."""
    related = _calls_of(plant, Relation.LOOP, Relation.INTEGRATORS, Relation.ENLARGED)
    # A closed loop is often made without its sample time, just for its poles. So it cannot outvote the plant.
    if any(map(_is_discrete, plant.uses + related)) or _has_discrete_poles(plant):
        related = [use for use in related if _is_discrete(use)]
    return [use for use in plant.uses + related if _is_discrete(use) is not None]


def _check_one_timebase(uses: list[Use], periods: list[Part]) -> None:
    """Raise a StudyError if only some of the calls are discrete, or if their sample times differ."""
    for use in uses:
        if _is_discrete(use) != _is_discrete(uses[0]):
            raise _timebases_differ(uses[0].label, use.label)
    for period in periods:
        if not _are_alike(period, periods[0]):
            raise _timebases_differ(periods[0].label, period.label)


def _timebases_differ(first: str, second: str) -> StudyError:
    return StudyError(f"{first} and {second} differ in the timebase. {STATE_TIMEBASE}")


def _has_discrete_poles(plant: Plant) -> bool:
    """Return whether the script places poles that are stable only in discrete time."""
    placed = [own.poles for own in _own_poles(plant) if own.poles is not None]
    return any((abs(poles) < 1).all() and (poles.real > 0).any() for poles in placed)


def _is_discrete(use: Use) -> bool | None:
    """Return whether a call takes its plant as discrete, or None if it suits both timebases."""
    if "dt" in use.parts:
        return not _is_zero(use.parts["dt"])
    return use.is_discrete


def _check_no_delay(workspace: Workspace, plant: Plant) -> None:
    """Reject a delay in a model of the plant, or in another object that is made from one."""
    delays = [(key, part) for use in plant.uses for key, part in use.parts.items() if is_delay(key)]
    history = workspace.history
    for name, changes in history.changes.items():
        holder, _, member = name.rpartition(".")
        if not (holder and is_delay(member)):
            continue
        statement = changes[-1].statement
        made = history.latest(holder, statement.start)
        if made and statement.words[1:2] == ["="] and behind(workspace, [made]) & plant.anchors:
            value = Expression(statement, 2, len(statement.words))
            delays.append((member, Part(workspace, f"{holder} on line {history.line(statement)}", value)))

    advice = f"To design without it, give the name delay={NONE}"
    for key, part in delays:
        value = part.value()
        if isinstance(value, Unknown):
            raise StudyError(f"{value.reason}, so the plant may have a delay. {advice}")
        if not _is_zero(part):
            name = key.capitalize().replace("delay", "Delay")
            raise StudyError(f"the {name} in {part.label} {DELAYED}. {advice}")


def _own_poles(plant: Plant) -> tuple[OwnPoles, ...]:
    """Return the poles of each place or acker call for the plant, its observer or its integral action."""
    own = []
    calls = [(use, "observer" if use.kind is Kind.OBSERVER else "feedback") for use in plant.uses]
    calls += [
        (use, "integral") for use in _calls_of(plant, Relation.INTEGRATORS) if use.kind is Kind.FEEDBACK
    ]
    for use, problem in calls:
        if use.poles is None:
            continue
        try:
            own.append(OwnPoles(problem, use.label, parse_poles(_load(use.poles))))
        except StudyError as error:
            own.append(OwnPoles(problem, use.label, None, str(error)))
    return tuple(own)
