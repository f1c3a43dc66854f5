"""A MATLAB or Octave script. Nothing is run, and only the assignments that are needed are evaluated.

`statements` and `calls` parse the script, `recording` notes its `changes`, and `workspace` evaluates them.
`uses` lists the calls such as ss and place, `plants` sorts them by their state matrix, `deciding` picks the
plant among those, and `stating` collects its fields. What no call states is read by its name, from the
variables of `final`.
"""

from contextlib import suppress

import numpy as np

from study.base.errors import StudyError
from study.base.plants import Array
from study.readers.by_name import usual_names
from study.readers.choosing import Chosen, choose, choose_beside
from study.readers.fields import field_of
from study.readers.literals import SPELLINGS
from study.readers.script.deciding import decide, with_state_matrix
from study.readers.script.final import FinalVariables
from study.readers.script.plants import Named, Plant, are_equal, sort_uses
from study.readers.script.recording import read_history
from study.readers.script.statements import without_block_comments
from study.readers.script.stating import state
from study.readers.script.uses import Use, find_uses
from study.readers.script.workspace import Workspace
from study.readers.text import decode
from study.readers.variables import NONE, Names, Variables, relative


def read_variables(data: bytes) -> Variables:
    """Return the variables that the script would leave in the workspace."""
    return Script(decode(data)).variables


class Script:
    """A parsed script, with the variables that it would leave in the workspace."""

    def __init__(self, text: str) -> None:
        self.workspace = Workspace(read_history(without_block_comments(text).translate(SPELLINGS)))
        self.variables = FinalVariables(self.workspace).all()

    def choose(self, names: Names, timed: bool) -> Chosen:
        """Find the plant: by the user's names, or else by the script's calls, or else by the usual names."""
        uses = find_uses(self.workspace)
        plant, warnings = self._plant(uses, names)
        if plant is None:
            return choose(self.variables, names, workspace=True, timed=timed)

        given = dict(names)
        given.pop("sys", None)
        settled = {key: self._matrix(name) for key, name in given.items()}
        if timed:
            settled["dt"] = None
        stated = state(self.workspace, plant, settled, given.get("A") or self._name_of_A(plant))
        for warning in warnings:
            stated.warn("A", warning)
        return choose_beside(self.variables, given, stated, timed)

    def _plant(self, uses: list[Use], names: Names) -> tuple[Plant | None, list[str]]:
        """Return the plant that the calls have, or None if it is to be read by names alone, and warnings."""
        if "sys" in names:
            held = [use for use in uses if use.holder == names["sys"]]
            if held:
                return Plant(held[0].parts["A"].matrix, held, anchors=set(held[0].made)), []
        if not uses or "ABCD" in names:
            return None, []

        plants = sort_uses(self.workspace, uses, self._named(names))
        if "A" in names or "sys" in names:
            A = self._matrix(names.get("A") or f"{names['sys']}.A")
            return (None if A is None else with_state_matrix(plants, A)), []
        if names.get("dt") == NONE:  # The user asks for the plant as it was before c2d.
            plants = [plant for plant in plants if not plant.is_sampled]
        has_loose_time = "dt" in map(field_of, self.variables)
        return decide(plants, self._remedy, has_loose_time)

    def _named(self, names: Names) -> Named:
        """Return the matrices that the usual names, or those of the user, suggest."""
        variable_of = {}
        with suppress(StudyError):
            variable_of = {
                key: name for key, name in usual_names(self.variables, names).items() if key in "ABC"
            }
        matrices = {key: self._matrix(name) for key, name in variable_of.items()}
        return Named(variable_of, {key: matrix for key, matrix in matrices.items() if matrix is not None})

    def _matrix(self, name: str | None) -> Array | None:
        """Return the value of a variable, or None if it has no certain value or is no matrix."""
        if name not in self.variables:
            return None
        with suppress(StudyError):
            value = self.variables[name].load()
            if isinstance(value, np.ndarray):
                return value
        return None

    def _name_of_A(self, plant: Plant) -> str:
        """Return the state matrix's variable, by whose name the fields that no call states are found."""
        if plant.named:
            return plant.named.names["A"]
        return next((use.parts["A"].name for use in plant.uses if use.parts["A"].name), None) or "A"

    def _remedy(self, plant: Plant) -> str | None:
        """Return the names that choose a plant, or None if no variable holds it at the end of the script."""
        if plant.A is None:
            return None
        for use in plant.uses:
            A, B = (use.parts[key].name if key in use.parts else None for key in "AB")
            if (
                are_equal(self._matrix(A), plant.A)
                and B
                and are_equal(self._matrix(B), use.parts["B"].matrix)
            ):
                return f"A={A},B={B}"
        for use in plant.uses:
            if use.holder:
                return f"sys={use.holder}"
        for name in self.variables:
            if are_equal(self._matrix(name), plant.A):
                B = relative(name, "B")
                return f"A={name},B={B}" if name != B and B in self.variables else f"A={name}"
        return None
