"""`study place --method all`: every method on one plant, best first."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from study.analysis.tables.headlines import HEADLINES, heading_of
from study.analysis.tables.table import Column, Table, number
from study.analysis.tables.text import wrap, write_text
from study.analysis.tables.writers import strict_json
from study.api.place import DEFAULT_METHOD
from study.base.errors import StudyError, unknown
from study.base.naming import resembling
from study.base.status import WORDS, Status
from study.cli.design_text import INDENT
from study.cli.place.specification import Specification
from study.cli.place.text import quick_metrics
from study.design.result import Design
from study.experiment.case import MethodSpec
from study.experiment.method_spec import is_given
from study.methods import METHODS
from study.metrics import METRICS, label_of

_COLUMNS = [*HEADLINES, "sensitivity_peak"]
# The default method is also ranked with each of these objectives.
_OBJECTIVES = ("h2", "gain_norm", "stability_radius", "sensitivity_peak")


@dataclass(frozen=True)
class NoGain:
    """A method that gave no gain, and why."""

    method: str
    status: str
    reason: str


@dataclass(frozen=True)
class Ranking:
    """The designs of all methods for one plant, best first, and the methods that have none."""

    spec: Specification
    designs: list[Design]
    without_gain: list[NoGain]
    ignoring_poles: list[str]
    """The methods, such as lqr, that ignore the desired poles. Their designs come last."""

    @property
    def best(self) -> Design:
        """The first design of the best status that assigns the most poles. Fewer are easier to assign."""
        candidates = [design for design in self.designs if design.method not in self.ignoring_poles]
        placing = [design for design in candidates if len(design.targets)] or self.designs
        of_best_status = [design for design in placing if design.status == placing[0].status]
        return max(of_best_status, key=lambda design: len(design.targets))

    def json(self) -> str:
        """Return the ranking as JSON. A method without a gain has the same keys, with null values."""
        ranked = [_json_entry(position, design) for position, design in enumerate(self.designs, 1)]
        blank = dict.fromkeys(ranked[0])
        methods = ranked + [blank | vars(each) for each in self.without_gain]
        return strict_json(self.spec.context() | {"best": self.best.method, "methods": methods})

    def text(self, width: int) -> str:
        """Return the heading, the table of designs, and the reasons of the methods that have no gain."""
        heading = "\n".join(wrap(line, width) for line in self.spec.heading())
        parts = [heading, write_text(self._table(), width)]
        if self.without_gain:
            lines = ["No gain"]
            for each in self.without_gain:
                lines.append(wrap(f"{each.method} ({each.status}): {each.reason}", width, INDENT, 2 * INDENT))
            parts.append("\n".join(lines))
        return "\n\n".join(parts)

    def _table(self) -> Table:
        designs = self.designs
        names = [f"{design.method}*" if design.output_feedback else design.method for design in designs]
        assigned = [f"{len(design.targets)} of {len(design.poles)}" for design in designs]
        columns = [
            Column("method", names, label=True),
            Column("status", [design.status for design in designs]),
            Column("poles\nassigned", assigned),
        ]
        for name in _COLUMNS:
            columns.append(Column(heading_of(name), [design.metrics[name] for design in designs], number))
        return Table("", columns, self._notes())

    def _notes(self) -> list[str]:
        """Return the notes under the table."""
        designs = self.designs
        notes = ["Ranked by status, then by the eigenvectors' condition number (smaller is better)."]
        if self.ignoring_poles:
            notes.append(f"Listed last for ignoring the desired poles: {', '.join(self.ignoring_poles)}.")
        if any(design.output_feedback for design in designs):
            notes.append("* Output feedback: it measures only y, and may assign only some poles.")
        limited = [design.method for design in designs if design.metrics["gain_limited"]]
        if limited:
            notes.append(f"Stopped at the gain limit: {', '.join(limited)}.")
        for name in _COLUMNS:
            lacking = [design.method for design in designs if np.isnan(design.metrics[name])]
            if lacking:
                notes.append(f"No {label_of(name)} for {', '.join(lacking)}: {METRICS[name].why_nan}.")
        notes.append(f"To see a gain, name its method: --method {self.best.method}")
        return notes


def _json_entry(position: int, design: Design) -> dict[str, Any]:
    return {
        "rank": position,
        "feedback": "output" if design.output_feedback else "state",
        "method": design.method,
        "status": design.status,
        "reason": design.reason,
        "gain": design.gain,
        "metrics": quick_metrics(design),
        "targets": np.asarray(design.targets, complex),
        "poles": np.asarray(design.poles, complex),
    }


def rank(spec: Specification, options: dict[str, Any]) -> Ranking:
    """Design with every method, giving each the options that it has. Raise a StudyError if none succeeds."""
    option_names, without_gain = _available_methods(spec)
    _check_options(options, option_names)
    designs = []
    ignoring_poles = []
    for name, accepted in option_names.items():
        own = {key: value for key, value in options.items() if key in accepted}
        try:
            designs.append(spec.solve(name, own))
        except StudyError as error:
            without_gain.append(NoGain(name, _status(spec, name, own), str(error).removeprefix(f"{name}: ")))
            continue
        if len(spec.poles) > 0 and not spec.method(name).assigns_poles:
            ignoring_poles.append(designs[-1].method)
        has_objective = "objective" in own or "gain_weight" in own
        if name == DEFAULT_METHOD and spec.channels > 1 and not has_objective:
            designs += [spec.solve(f"{name}:{objective}", own) for objective in _OBJECTIVES]
    if not designs:
        usual = next((each for each in without_gain if each.method == spec.default_method), without_gain[0])
        raise StudyError(f"no method finds a gain; {usual.method} says: {usual.reason}")
    designs.sort(key=lambda design: (design.method in ignoring_poles, _merit(design)))
    return Ranking(spec, designs, without_gain, ignoring_poles)


def _available_methods(spec: Specification) -> tuple[dict[str, list[str]], list[NoGain]]:
    """Return the names of the options of each method that can run here, and then the methods that cannot."""
    option_names = {}
    unavailable = []
    designing = [
        name for name in METHODS if not is_given(MethodSpec(name, name, origin=METHODS.origin(name)))
    ]
    for name in dict.fromkeys([*designing, *resembling(METHODS, spec.functions)]):
        try:
            option_names[name] = list(spec.method(name).options.model_fields)
        except (StudyError, ImportError) as error:
            unavailable.append(NoGain(name, Status.NOT_APPLICABLE.word, str(error)))
    return option_names, unavailable


def _check_options(options: dict[str, Any], option_names: dict[str, list[str]]) -> None:
    """Raise a StudyError for an option that no method has."""
    known = sorted({key for names in option_names.values() for key in names})
    for key in options:
        if key not in known:
            raise StudyError(f"--option: {unknown(key, known)}")


def _status(spec: Specification, method: str, options: dict[str, Any]) -> str:
    """Return the status of a method that gave no gain. An error has none, so this designs for a stack."""
    try:
        return str(spec.solve(method, options, stacked=True).status[0])
    except StudyError:
        return Status.NOT_APPLICABLE.word


def _merit(design: Design) -> tuple[int, float]:
    """Return the key that sorts designs by status, and then by eigenvector condition."""
    condition = design.metrics["cond_eigenvectors"]
    if np.isnan(condition):
        condition = np.inf
    return WORDS.index(design.status), condition
