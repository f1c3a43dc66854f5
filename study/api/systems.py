"""Reading the transfer functions and state-space objects of python-control and SciPy, without either."""

import sys
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from study.api.arguments import check_no_delay, is_system, own_sample_time, read_matrix
from study.base.errors import StudyError, located
from study.base.plants import Array
from study.linalg.poles.descriptor import check_invertible
from study.linalg.systems.realisation import Entries, Realisation, check_integrators, realise


class TransferFunction(Protocol):
    """A transfer function, such as python-control's or SciPy's."""

    @property
    def num(self) -> Any: ...
    @property
    def den(self) -> Any: ...


@dataclass(frozen=True)
class Model:
    """A linear system with its timebase."""

    matrices: Realisation
    dt: float | None
    """It is 0 in continuous time, True if discrete with no stated period, and None if either will do."""


def is_transfer_function(value: Any) -> bool:
    """Return whether this is a transfer function, as polynomials or as SciPy's zeros, poles and gain."""
    return not is_system(value) and (
        hasattr(value, "to_tf") or (hasattr(value, "num") and hasattr(value, "den"))
    )


def is_model(value: Any) -> bool:
    """Return whether this is a transfer function or a state-space object."""
    return is_system(value) or is_transfer_function(value)


def read_model(name: str, system: Any) -> Model:
    """Return the matrices and the timebase of a transfer function or a state-space object."""
    check_no_delay(system)
    dt = own_sample_time(system)
    if is_system(system):
        return Model(_matrices(name, system), dt)
    entries = _entries(name, system)
    with located(f"{name} "):
        matrices = realise(entries, discrete=bool(dt))
        if not dt:
            check_integrators(entries, matrices.order)
    return Model(matrices, dt)


@dataclass(frozen=True)
class Stacked:
    """Plants that read like one state-space object. Its matrices are stacks if it stands for a list."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | None


def stack_of_models(plants: Any) -> Stacked:
    """Return one transfer function, or a list of plants of one size and timebase, as a state-space object."""
    if is_model(plants):
        only = _read_plant("the plant", plants)
        return Stacked(*only.matrices, only.dt)
    models = [_read_plant(f"plant {index}", plant) for index, plant in enumerate(plants)]
    first = models[0]
    for index, model in enumerate(models):
        if _description(model) != _description(first):
            raise StudyError(
                f"plant {index} has {_description(model)}, but plant 0 has {_description(first)}; "
                "evaluate each kind in a call of its own"
            )
    A, B, C, D = (np.stack(stack) for stack in zip(*(model.matrices for model in models), strict=True))
    return Stacked(A, B, C, D, first.dt)


def _read_plant(name: str, plant: Any) -> Model:
    if not is_model(plant):
        raise StudyError(
            f"{name} must be a transfer function or a state-space object, as others in the list are"
        )
    model = read_model(name, plant)
    if not model.matrices.order:
        raise StudyError(f"{name} is a plain gain; it needs at least one pole")
    return model


def _description(model: Model) -> str:
    """Name what the plants of a stack must have in common."""
    p, m = model.matrices.D.shape
    dt = model.dt if model.dt is None or model.dt is True else f"{model.dt:.12g}"
    return f"n = {model.matrices.order}, m = {m}, p = {p} and dt = {dt}"


def _matrices(name: str, system: Any) -> Realisation:
    """Read a state-space object. All its states are kept, since they are the user's own."""
    A, B, C, D = (np.atleast_2d(read_matrix(f"{name}.{key}", getattr(system, key))) for key in "ABCD")
    if not A.size or _is_padded_gain(system):
        return Realisation.static(D)
    outputs, inputs = D.shape[-2:]
    order = len(A)
    if (A.shape, B.shape, C.shape, D.ndim) != ((order, order), (order, inputs), (outputs, order), 2):
        shapes = ", ".join(str(M.shape) for M in (A, B, C, D))
        raise StudyError(f"{name} has matrices A, B, C and D whose shapes do not fit together: {shapes}")
    E = getattr(system, "E", None)
    if E is None or not np.size(E):
        return Realisation(A, B, C, D)
    E = np.atleast_2d(read_matrix(f"{name}.E", E))
    check_invertible(E)
    return Realisation(np.linalg.solve(E, A), np.linalg.solve(E, B), C, D)


def _is_padded_gain(system: Any) -> bool:
    """Return whether this is SciPy's conversion of a plain gain, to which it adds an unconnected state."""
    signal = sys.modules.get("scipy.signal")
    if not (signal and isinstance(system, signal.StateSpace)):
        return False
    return system.A.size == 1 and not (system.A.any() or system.B.any() or system.C.any())


def _entries(name: str, system: Any) -> Entries:
    """Return the polynomials of each entry. SciPy has one input, and one denominator for all outputs."""
    if hasattr(system, "to_tf") and not hasattr(system, "ninputs"):
        polynomials = system.to_tf()
        numerators = [[row] for row in np.atleast_2d(polynomials.num)]
        denominators = [[polynomials.den]] * len(numerators)
    else:
        numerators = system.num
        denominators = system.den
    entries = []
    for num_row, den_row in zip(numerators, denominators, strict=True):
        nums = [np.atleast_1d(read_matrix(f"{name}.num", num)) for num in num_row]
        dens = [np.atleast_1d(read_matrix(f"{name}.den", den)) for den in den_row]
        entries.append(list(zip(nums, dens, strict=True)))
    return entries
