"""The answer to one request."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from study.base.plants import Array
from study.base.status import WORDS
from study.design.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Design:
    """A gain with an account of what it does. For a stack of plants every field has a leading axis."""

    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    gain: Array
    """K of u = -Kx or u = -Ky; NaN where there is none."""
    targets: Array
    """The poles that the method assigned."""
    poles: Array
    """The true poles of the closed loop, each target's own first."""
    status: Any
    """A word such as "ok"; an array of words for a stack."""
    _measure: Callable[[], dict[str, Any]] = field(repr=False)
    details: dict[str, Any] = field(repr=False)
    """The method's own objects."""
    reason: Any = ""
    """Why the status is not "ok", in a sentence."""
    method: str = ""
    discrete: bool = False

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """Each metric by name. They are computed when first asked for."""
        return self._measure()


def _first(values: dict[str, Any]) -> dict[str, Any]:
    firsts = {name: value[0] for name, value in values.items()}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in firsts.items()}


def _measure(outcome: Outcome, metrics: tuple[str, ...], stacked: bool) -> dict[str, Any]:
    values = outcome.measure(metrics) | {"gain_limited": outcome.limited}
    return values if stacked else _first(values)


def describe(outcome: Outcome, method: str, metrics: tuple[str, ...], *, stacked: bool = False) -> Design:
    """The public account of an outcome: of its only plant, or of the whole stack."""
    plants, designed = outcome.problem.plants, outcome.designed
    gain, details = outcome.problem.shown(outcome.K)
    n = outcome.loops.plants.n
    poles = np.full((len(plants), n), np.nan, complex)
    if designed.any():
        owners = outcome.verdict[1]
        order = np.lexsort((-outcome.loops.poles.imag, outcome.loops.damping, owners % (n + 1)))
        poles[outcome.has_gain] = np.take_along_axis(outcome.loops.poles, order, axis=1)
        poles[~designed] = np.nan
    assigned = outcome.assigned[:, ~np.isnan(outcome.assigned).all(axis=0)]
    fields = {
        "A": plants.A,
        "B": plants.B,
        "C": plants.C,
        "gain": gain,
        "targets": assigned,
        "poles": poles,
    }
    fields["status"] = np.array(WORDS)[outcome.status]
    fields["reason"] = np.array([outcome.reason(row) for row in range(len(plants))])
    return Design(
        **(fields if stacked else _first(fields)),
        _measure=partial(_measure, outcome, metrics, stacked),
        details=details if stacked else _first(outcome.gains.details | details),
        method=method,
        discrete=plants.discrete,
    )
