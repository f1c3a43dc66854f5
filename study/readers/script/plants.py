"""Sorting a script's calls by the plant that they are given, and telling a plant from what is made of it.

A script passes much besides its plant to ss and place: the closed loop A - B*K, the observer A - L*C, and the
plant with integrators [A 0; -C 0]. These are recognised by the variables that they are computed from.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from study.base.plants import Array
from study.readers.script.calls import Expression
from study.readers.script.changes import Change, Effect
from study.readers.script.statements import NAME
from study.readers.script.uses import DESIGNS, Kind, Use
from study.readers.script.workspace import Workspace
from study.readers.timebase import looks_sampled

_GIVE_GAINS = frozenset((*DESIGNS, "lqi", "lqry", "lqrd", "kalman"))
_SAMPLE = frozenset(("c2d", "c2dm", "expm"))
# Matrices that are computed in two ways, or in two coordinates, agree to about this relative error.
_ROUNDING = 1e-9


class Relation(Enum):
    """How a state matrix is made from that of a plant."""

    LOOP = auto()
    INTEGRATORS = auto()
    ENLARGED = auto()
    """It has more states, which are not known to be integrators."""
    TRANSFORMED = auto()


@dataclass(frozen=True)
class Named:
    """The plant that the names of a script's variables suggest."""

    names: dict[str, str]
    """The variable of each field."""
    matrices: dict[str, Array]
    """The values of those that can be evaluated."""


@dataclass(eq=False)
class Plant:
    """A state matrix, with all the calls that are given it."""

    A: Array | None
    uses: list[Use] = field(default_factory=list)
    named: Named | None = None
    """Set if this is the script's variable A."""
    anchors: set[Change] = field(default_factory=set)
    """The assignments that hold the state matrix or a model of it."""
    others: set[Change] = field(default_factory=set)
    """The assignments that hold its B or C."""
    origins: set[Change] = field(default_factory=set)
    """The assignments that the state matrix is computed from."""
    base: "Plant | None" = None
    """The plant that it is made from, unless it counts as a plant of its own."""
    relation: Relation | None = None
    derived: list["Plant"] = field(default_factory=list)

    @property
    def is_sampled(self) -> bool:
        return any(use.is_sampled for use in self.uses)

    @property
    def is_discrete(self) -> bool:
        return any(use.is_discrete for use in self.uses)

    @property
    def is_called(self) -> bool:
        """Whether a model or a design has this plant, or something that is made from it."""
        return any(use.kind is not Kind.HINT for plant in (self, *self.derived) for use in plant.uses)

    @property
    def is_designed_for(self) -> bool:
        return any(use.designs for plant in (self, *self.derived) for use in plant.uses)


def are_equal(first: Array | None, second: Array | None) -> bool:
    """Return whether two matrices are both known, and equal but for rounding."""
    if first is None or second is None or first.shape != second.shape:
        return False
    with np.errstate(all="ignore"):
        return bool(np.allclose(first, second, rtol=_ROUNDING, atol=0))


def sort_uses(workspace: Workspace, uses: list[Use], named: Named) -> list[Plant]:
    """Return every state matrix of a script, each with its calls and its relation to the others."""
    plants = []
    if "A" in named.names:
        plants.append(_named_plant(workspace, named))
    for use in sorted(uses, key=lambda use: use.kind is not Kind.MODEL):
        _add(workspace, plants, use)
    for plant in plants:
        if plant.uses and not plant.named:
            plant.origins = origins(workspace, plant.uses[0].state_matrix)
    in_order = sorted(plants, key=_position)
    for number, plant in enumerate(in_order):
        _relate(plant, in_order[:number])
    return plants


def _position(plant: Plant) -> int:
    """Return where in the text a state matrix first exists."""
    starts = [change.statement.start for change in plant.anchors]
    return min([*starts, *(use.statement.start for use in plant.uses)], default=0)


def _named_plant(workspace: Workspace, named: Named) -> Plant:
    history = workspace.history
    plant = Plant(named.matrices.get("A"), named=named)
    for key, name in named.names.items():
        last = history.changes[name][-1]
        if key == "A":
            plant.anchors.add(last)
        elif key in "BC":
            plant.others.add(last)
    plant.origins = behind(workspace, list(plant.anchors))
    return plant


def _add(workspace: Workspace, plants: list[Plant], use: Use) -> None:
    """Add a call to the plant that it is given, which may be a new one."""
    A = use.parts["A"].matrix
    anchors = _held_in(workspace, use.state_matrix)
    if (
        A is not None
        and plants
        and plants[0].A is None
        and not plants[0].uses
        and anchors & plants[0].anchors
    ):
        del plants[0]  # The variable A has had several values, so its name says nothing.
    workspace.spend(len(plants) * (1 if A is None else 1 + A.size // 256))
    for plant in plants:
        if are_equal(A, plant.A) or (A is None and plant.A is None and anchors & plant.anchors):
            break
        if use.kind is Kind.FEEDBACK and _is_explicit_form(A, plant):
            use = replace(use, parts={"A": plant.uses[0].parts["A"]})
            break
    else:
        plant = Plant(A)
        plants.append(plant)
    plant.uses.append(use)
    plant.anchors |= anchors | set(use.made)
    for key in "BC":
        if key in use.parts:
            plant.others |= _held_in(workspace, use.parts[key].written)


def _is_explicit_form(A: Array | None, plant: Plant) -> bool:
    """Return whether a matrix is E^-1 A for a plant whose model has an E, and so needs the same gain."""
    for use in plant.uses:
        E = use.parts["E"].matrix if "E" in use.parts else None
        if A is not None and plant.A is not None and E is not None and A.shape == E.shape == plant.A.shape:
            with suppress(ValueError), np.errstate(all="ignore"):
                return bool(np.linalg.norm(E @ A - plant.A) <= _ROUNDING * np.linalg.norm(plant.A))
    return False


def _held_in(workspace: Workspace, expression: Expression | None) -> set[Change]:
    """Return the assignment of an expression that is just a variable, or else nothing."""
    if expression is None or expression.name is None:
        return set()
    last = workspace.history.latest(expression.name, expression.statement.start)
    return {last} if last else set()


def origins(workspace: Workspace, expression: Expression) -> set[Change]:
    return behind(workspace, _read_by(workspace, expression.words, expression.statement.start))


def _read_by(workspace: Workspace, words: list[str], position: int) -> list[Change]:
    """Return the last change, before a position of the text, of each variable among these words."""
    names = filter(NAME.fullmatch, dict.fromkeys(words))
    changes = [workspace.history.latest(name, position) for name in names]
    return [change for change in changes if change]


def behind(workspace: Workspace, changes: list[Change]) -> set[Change]:
    """Return these changes and all that may go into them, evaluated or not, as far back as the gains."""
    reached = set()
    waiting = list(changes)
    while waiting:
        change = waiting.pop()
        if change in reached:
            continue
        reached.add(change)
        words = change.statement.words
        workspace.spend(1 + len(words) // 8)
        if _GIVE_GAINS.isdisjoint(words):
            read = words[words.index("=") :] if "=" in words else words
            if change.effect is Effect.UPDATES or words[1:2] == ["("]:
                read = [*read, change.name]
            waiting += _read_by(workspace, read, change.statement.start)
    return reached


def _relate(plant: Plant, earlier: list[Plant]) -> None:
    """Attach a state matrix to the plant that it is made from, unless it is a plant in its own right."""
    base = _made_from(plant, earlier)
    if base is None or not plant.uses:
        return
    # These assignments lead from the base to this state matrix.
    steps = plant.origins - base.origins - base.anchors
    written = plant.uses[0].state_matrix
    words = {word for change in steps for word in change.statement.words}
    words.update(written.words)
    names = [change.name for change in steps] + [written.name or ""]

    has_gain = not _GIVE_GAINS.isdisjoint(words)
    is_sampled = plant.is_sampled or not _SAMPLE.isdisjoint(words) or any(map(looks_sampled, names))
    is_variable_A = plant.named is not None and plant.A is not None
    if has_gain or base.relation is Relation.LOOP:
        plant.relation = Relation.LOOP
    elif not (is_sampled or is_variable_A):
        plant.relation = _relation(plant, base, steps)
    if plant.relation is None:
        return
    plant.base = base.base or base
    if not is_sampled:
        plant.base.derived.append(plant)


def _made_from(plant: Plant, earlier: list[Plant]) -> Plant | None:
    """Return the last of the earlier state matrices that goes into this one, or None."""
    for other in reversed(earlier):
        if other.anchors & plant.origins:
            return other
    for other in reversed(earlier):  # The variable A with its integrators may be typed in anew.
        if other.named and other.A is not None and len(other.A) > 1 and _has_integrators(plant.A, other.A):
            return other
    return None


def _relation(plant: Plant, base: Plant, steps: set[Change]) -> Relation | None:
    """Return how a state matrix without a designed gain in it is made from another, or None if it is new."""
    if _is_larger(plant, base):
        if _has_integrators(plant.A, base.A):
            return Relation.INTEGRATORS
        is_trusted = base.named is not None or any(use.designs for use in base.uses)
        if is_trusted or plant.A is None:
            return Relation.ENLARGED
        return None
    if steps & base.others:  # As in A - B*K, with a gain that is typed in.
        return Relation.LOOP
    if _is_transformed(plant, base):
        return Relation.TRANSFORMED
    return None


def _is_larger(plant: Plant, base: Plant) -> bool:
    """Return whether a state matrix has more states than its base. Without values, `X = [` suggests that."""
    if plant.A is not None and base.A is not None:
        return len(plant.A) > len(base.A)
    return any(change.statement.words[2:3] == ["["] for change in plant.anchors)


def _is_transformed(plant: Plant, base: Plant) -> bool:
    """Return whether a state matrix is only another form of its base, and no plant of its own."""
    variables = {change.name for change in plant.anchors}
    base_variables = {change.name for change in base.anchors if not change.is_model}
    if variables & base_variables:  # A variable that is changed holds another plant.
        return False
    if plant.is_discrete and not base.is_discrete:  # So does a discrete version of a continuous one.
        return False
    is_only_observed = all(use.kind is Kind.OBSERVER for use in plant.uses)
    if base.uses or (is_only_observed and plant.A is None):
        return True
    return _are_similar(plant.A, base.A) or _is_shifted(plant.A, base.A)


def _has_integrators(large: Array | None, A: Array | None) -> bool:
    """Return whether a matrix is [A 0; X 0], or [A 0; X I] in discrete time, with A first or last."""
    if large is None or A is None or large.shape[0] != large.shape[1] or len(large) <= len(A):
        return False
    n = len(A)
    added = len(large) - n
    for shift in (0, added):
        ordered = np.roll(large, (-shift, -shift), axis=(0, 1))
        corner = ordered[n:, n:]
        integrates = not corner.any() or np.array_equal(corner, np.eye(added))
        if are_equal(ordered[:n, :n], A) and not ordered[:n, n:].any() and integrates:
            return True
    return False


def _is_shifted(shifted: Array | None, A: Array | None) -> bool:
    """Return whether a matrix is A + alpha I, which lqr is given for a decay rate of at least alpha."""
    if shifted is None or A is None or len(A) < 2 or not shifted.shape == A.shape == (len(A), len(A)):
        return False
    with np.errstate(all="ignore"):
        difference = shifted - A
        return are_equal(difference, difference[0, 0] * np.eye(len(A)))


def is_designed(workspace: Workspace, expression: Expression | None) -> bool:
    """Return whether an expression is computed from a gain that the script designs."""
    if expression is None:
        return False
    return any(
        not _GIVE_GAINS.isdisjoint(change.statement.words) for change in origins(workspace, expression)
    )


def _are_similar(first: Array | None, second: Array | None) -> bool:
    """Return whether two matrices have the same characteristic polynomial, as T^-1 A T and A have."""
    if first is None or second is None or first.shape != second.shape:
        return False
    with suppress(ValueError), np.errstate(all="ignore"):
        scale = np.linalg.norm(second) or 1.0
        return bool(np.allclose(np.poly(first / scale), np.poly(second / scale), atol=_ROUNDING))
    return False
