"""State-space realisations of transfer functions.

Each entry of a transfer matrix gets its controllable canonical form. Entries that have a pole in common
then hold several copies of it, and no feedback can move the spare ones: a spare integrator would make every
loop look unstable. So the uncontrollable and unobservable states are removed in exact arithmetic.
If the rounding of the coefficients hides further ones, `partial_fractions.py` takes over.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from flint import fmpq_mat, fmpq_poly

from study.base.errors import StudyError
from study.base.plants import Array
from study.base.poles import decay_rate
from study.linalg.poles.loop_matrix import rational, rounded
from study.linalg.systems.partial_fractions import modal_realisation

Entries = Sequence[Sequence[tuple[Array, Array]]]
"""The numerator and the denominator of each entry, by output and then by input, highest power first."""

# A common root that decays more slowly than this is an integrator, up to rounding.
_INTEGRATOR = 1e-7
# A coefficient of a monic denominator that is this small may be a zero, rounded by a conversion.
_ROUNDED_ZERO = 1e-9

_IMPROPER = (
    "is improper: its numerator has a higher degree than its denominator, so it has no state-space form"
)


class Realisation(NamedTuple):
    """One system dx/dt = A x + B u, y = C x + D u. It may have no states."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> Self:
        """Return the system y = gain u."""
        outputs, inputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), gain)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)


class ImproperError(StudyError):
    """A transfer function has more zeros than poles."""


def realise(entries: Entries, discrete: bool) -> Realisation:
    """Return a realisation of a transfer function, or a minimal one of a transfer matrix.

    A single transfer function keeps a stable factor that its numerator and denominator have in common. That
    is harmless, and a family of plants then keeps its order where a zero happens to meet a pole.
    """
    fractions = [[_monic(*entry, discrete) for entry in row] for row in entries]
    A, B, C, D = _entry_by_entry(fractions)
    if D.nrows() == 1 and D.ncols() == 1:
        return _in_doubles(A, B, C, D)
    # The controllable part is the observable part of the dual.
    A, C, B = (M.transpose() for M in _exactly_observable(A.transpose(), C.transpose(), B.transpose()))
    A, B, C = _exactly_observable(A, B, C)
    exact = _in_doubles(A, B, C, D)
    if exact.order < 2:
        return exact
    modal = Realisation(*modal_realisation(fractions, discrete), exact.D)
    return modal if modal.order < exact.order else exact


def check_integrators(entries: Entries, order: int) -> None:
    """Raise a StudyError if the states of a transfer matrix may be rounded copies of its integrators.

    With no other pole to set a scale, s^2 + 1e-15 and s^2 - 1e-15 look like different poles. No feedback
    moves the spare ones, so a stable loop would be called unstable.
    """
    denominators = [np.trim_zeros(den, "f") for row in entries for _, den in row]
    coefficients = np.concatenate([np.abs(den[1:] / den[0]) for den in denominators])
    degree = max(map(len, denominators)) - 1
    if order > degree > 1 and 0 < coefficients.max() < _ROUNDED_ZERO:
        raise StudyError(
            "is a transfer matrix whose poles are all integrators but for rounding, so its order is "
            "uncertain; give it in state space"
        )


def _monic(num: Array, den: Array, discrete: bool) -> tuple[Any, Any]:
    """Return exact polynomials with a monic denominator, without a common factor that is not stable."""
    numerator = fmpq_poly(rational(num[None, ::-1]).entries())
    denominator = fmpq_poly(rational(den[None, ::-1]).entries())
    if denominator.degree() < 0:
        raise StudyError("has a denominator that is zero")
    if numerator.degree() > denominator.degree():
        raise ImproperError(_IMPROPER)
    common = numerator.gcd(denominator)
    roots = np.roots([float(coefficient) for coefficient in reversed(common.coeffs())]).astype(complex)
    if (decay_rate(roots, discrete) <= _INTEGRATOR).any():
        numerator = numerator // common
        denominator = denominator // common
    leading = denominator[denominator.degree()]
    return numerator / leading, denominator / leading


def _entry_by_entry(fractions: list[list[tuple[Any, Any]]]) -> tuple[Any, Any, Any, Any]:
    """Return exact A, B, C and D, in which each entry has states of its own in controllable canonical form.

    For d + (c_0 + c_1 s + ...) / (a_0 + a_1 s + ... + s^k), the last row of A is -a, and the row of C is c.
    """
    outputs = len(fractions)
    inputs = len(fractions[0])
    states = sum(denominator.degree() for row in fractions for _, denominator in row)
    A = fmpq_mat(states, states)
    B = fmpq_mat(states, inputs)
    C = fmpq_mat(outputs, states)
    D = fmpq_mat(outputs, inputs)
    first = 0
    for row, column in product(range(outputs), range(inputs)):
        numerator, denominator = fractions[row][column]
        order = denominator.degree()
        last = first + order - 1
        D[row, column] = numerator[order]
        remainder = numerator % denominator
        for power in range(order):
            state = first + power
            A[last, state] = -denominator[power]
            C[row, state] = remainder[power]
            if state < last:
                A[state, state + 1] = 1
            else:
                B[state, column] = 1
        first += order
    return A, B, C, D


def _exactly_observable(A: Any, B: Any, C: Any) -> tuple[Any, Any, Any]:
    """Return the observable part of a system of exact fractions.

    Its states are R x, where R is the reduced row echelon form of [C; CA; CA^2; ...].
    """
    n = A.nrows()
    R = _row_basis(C.tolist(), n)
    while R.nrows() < n:
        larger = _row_basis(R.tolist() + (R * A).tolist(), n)
        if larger.nrows() == R.nrows():
            break
        R = larger
    # The pivot columns of R form the identity, so selecting them is a right inverse of R.
    selection = fmpq_mat(n, R.nrows())
    for index, row in enumerate(R.tolist()):
        pivot = next(column for column, entry in enumerate(row) if entry != 0)
        selection[pivot, index] = 1
    return R * A * selection, R * B, C * selection


def _row_basis(rows: list[list[Any]], columns: int) -> Any:
    """Return the non-zero rows of the reduced row echelon form."""
    entries = [entry for row in rows for entry in row]
    echelon, rank = fmpq_mat(len(rows), columns, entries).rref()
    return fmpq_mat(rank, columns, echelon.entries()[: rank * columns])


def _in_doubles(*matrices: Any) -> Realisation:
    """Round A, B, C and D from exact fractions."""
    try:
        return Realisation(*map(rounded, matrices))
    except OverflowError:
        raise StudyError("has coefficients whose ratios are too large for double precision") from None
