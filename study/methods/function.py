"""A plain function of one plant, `(A, B, poles, **options) -> K`, as a method."""

from functools import partial

import numpy as np

from study.base.errors import StudyError
from study.base.options import Options
from study.base.signature import (
    FAULTS,
    Function,
    arguments_of,
    describe_fault,
    is_machine_fault,
    keywords_of,
    options_of,
    real_matrix,
    summary_of,
)
from study.base.status import Status
from study.base.watch import STOPWATCH
from study.methods.interface import Gains, Method, Request

# Unknown, so taken to be near SciPy's: tasks that prove short grow at once, but a long one cannot be cut.
UNKNOWN_COST = 10_000.0


def from_function(function: Function) -> Method:
    keywords = keywords_of(function, ("A", "B", "poles"))
    return Method(
        partial(plant_by_plant, function, timed="discrete" in keywords),
        summary_of(function),
        options_of(keywords, reserved=("name", "label", "discrete")),
        cost=UNKNOWN_COST,
        foreign=True,
    )


def from_plug_in(name: str, found: Method | Function) -> Method:
    return found if isinstance(found, Method) else from_function(found)


def plant_by_plant(function: Function, request: Request, options: Options, timed: bool = False) -> Gains:
    """Call `function` on copies of each plant. If `timed`, it is told whether the plant is `discrete`."""
    plants = request.plants
    gains = Gains.none(len(request), plants.m, plants.n)
    timebase = {"discrete": plants.discrete} if timed else {}
    for row, targets in enumerate(request.targets):
        poles = np.array(targets if targets.imag.any() else targets.real)
        STOPWATCH.start(request.draws.plants[row])
        try:
            K = function(
                plants.A[row].copy(), plants.B[row].copy(), poles, **arguments_of(options), **timebase
            )
        except NotImplementedError as error:
            gains.refusals[row] = Status.NOT_APPLICABLE, str(error) or "it does not cover this request"
        except FAULTS as error:
            if is_machine_fault(error):
                raise
            gains.refusals[row] = Status.FAILED, f"the method broke down: {describe_fault(error)}"
        else:
            try:
                gains.K[row] = real_matrix(K, plants.m, plants.n)
            except StudyError as error:
                gains.refusals[row] = Status.FAILED, f"the method broke down: its gain {error}"
    return gains
