"""A plain function of one closed loop as a metric."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from study.base.errors import StudyError
from study.base.names import IN_RESULTS
from study.base.plants import Array
from study.base.signature import (
    FAULTS,
    Function,
    is_machine_fault,
    keywords_of,
    name_of,
    options_of,
    summary_of,
    their_traceback,
)
from study.metrics.interface import Metric
from study.metrics.loops import Loops


@dataclass(frozen=True, eq=False)
class Loop:
    """What a plug-in's metric gets. These attributes are public."""

    A: Array
    B: Array
    C: Array
    gain: Array
    closed_loop: Array
    targets: Array
    poles: Array
    output_feedback: bool
    discrete: bool


def from_plug_in(name: str, found: Metric | Function) -> Metric:
    if name in IN_RESULTS or not name.isidentifier():
        raise StudyError("a metric's name must be an identifier that the dataset does not use already")
    if isinstance(found, Metric):
        return found
    options = options_of(keywords_of(found, ("loop",)), reserved=())
    if any(field.is_required() for field in options.model_fields.values()):
        raise StudyError("a metric takes one argument, the loop")
    better = getattr(found, "better", "smaller")
    if better not in ("smaller", "larger"):
        raise StudyError(f'better must be "smaller" or "larger", not {better!r:.60}')
    return Metric(
        partial(_loop_by_loop, found), summary_of(found), "larger" if better == "larger" else "smaller"
    )


def _loop_by_loop(function: Function, loops: Loops) -> Array:
    plants, values = loops.closed.system, np.full(len(loops), np.nan)
    stacks = (plants.A, plants.B, plants.C, loops.K, loops.matrix.wide[..., 0])
    for row, targets in enumerate(loops.targets):
        A, B, C, K, F = (stack[row].copy() for stack in stacks)
        assigned, poles = targets[~np.isnan(targets)], loops.poles[row].copy()
        loop = Loop(A, B, C, K, F, assigned, poles, loops.closed.output_feedback, plants.discrete)
        try:
            value = np.asarray(function(loop))
            if value.dtype.kind in "biuf":
                values[row] = value.item()
        except FAULTS as error:
            if is_machine_fault(error):
                raise
            if loops.explain:
                warnings.warn(
                    f"the metric {name_of(function)} is NaN:\n{their_traceback(error)}", stacklevel=1
                )
    return values
