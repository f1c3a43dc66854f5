"""The spectrum of one closed loop from exact arithmetic, for the few that the wide kernels cannot vouch for.

Doubles are rational, so the characteristic polynomial is exact and multiple poles are recognised as such.
Roots and eigenvectors are then found in ball arithmetic, which knows its own error.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import acb, acb_mat, ctx, fmpq, fmpq_mat

from study.base.plants import Array
from study.linalg.poles.large import LARGE

_FIRST_BITS = 192
_LAST_BITS = 6144  # Enough for a condition number beyond the range of doubles.
_RELATIVE_ERROR = 1e-8


def _rational(X: Array) -> Any:
    return fmpq_mat(X.shape[0], X.shape[1], [fmpq(*entry.as_integer_ratio()) for entry in X.ravel().tolist()])


def _rounded(X: Any) -> Array:
    return np.array([complex(entry) for entry in X.entries()]).reshape(X.nrows(), X.ncols())


def _orthonormal(vectors: list[Any]) -> list[Any]:
    basis: list[Any] = []
    for v in vectors:
        for unit in basis:
            v = v - unit * (unit.conjugate().transpose() * v)[0, 0]
        basis.append(v * (1 / (v.conjugate().transpose() * v)[0, 0].real.sqrt()))
    return basis


class ExactLoop:
    """E^-1 (A - B K C) for one plant, with no rounding."""

    def __init__(self, A: Array, B: Array, K: Array, C: Array | None, E: Array | None = None) -> None:
        feedback = _rational(K) if C is None else _rational(K) * _rational(C)
        self.F = _rational(A) - _rational(B) * feedback
        self.F = self.F if E is None else _rational(E).solve(self.F)
        self.n = len(A)
        self.polynomial = self.F.charpoly()

    @cached_property
    def _roots(self) -> list[tuple[Any, int]]:
        with ctx.workprec(_FIRST_BITS):
            return list(self.polynomial.complex_roots())

    def poles(self) -> Array:
        """The eigenvalues as wide complex numbers, (n, 2)."""
        poles = []
        with ctx.workprec(_FIRST_BITS):
            for root, multiplicity in self._roots:
                # A part that its ball cannot tell from zero is zero: the pole is on that axis.
                centre = acb(*(0 if part.contains(0) else part.mid() for part in (root.real, root.imag)))
                high = complex(centre)
                poles += [(high, complex(centre - acb(high)))] * multiplicity
        return np.array(poles)

    def eigenvector_conditions(self) -> tuple[float, float]:
        """The 2-norm and Frobenius condition numbers; infinite if F is defective.

        A multiple pole with a full set of eigenvectors gets an orthonormal one.
        """
        multiple = len(self._roots) < self.n
        minimal = self.F.minpoly() if multiple else self.polynomial
        if minimal.degree() > len(self._roots):
            return math.inf, math.inf
        bits, last = _FIRST_BITS, math.nan
        while bits <= _LAST_BITS:
            with ctx.workprec(bits):
                V = self._eigenvectors(minimal, self._roots if bits == _FIRST_BITS else None)
                inverse = V.solve(acb_mat(self.n, self.n, 1), nonstop=True)
                radius = max(float(entry.rad()) for entry in inverse.entries())
                V, inverse = _rounded(V), _rounded(inverse)
            if np.isfinite(inverse).all() and radius < _RELATIVE_ERROR * np.abs(inverse).max():
                two_norm, frobenius = (
                    np.linalg.norm(V, kind) * np.linalg.norm(inverse, kind) for kind in (2, None)
                )
                if self.n < LARGE or abs(frobenius - last) < _RELATIVE_ERROR * frobenius:
                    return float(two_norm), float(frobenius)
                last = float(frobenius)
            bits *= 2
        return math.inf, math.inf

    def _eigenvectors(self, minimal: Any, roots: list[tuple[Any, int]] | None) -> Any:
        """With q = minimal / (s - pole), q(F) sends a generic vector into that pole's eigenspace."""
        roots = roots or self.polynomial.complex_roots()
        F, degree = acb_mat(self.F), minimal.degree()
        coefficients = [acb(c) for c in minimal.coeffs()]
        krylovs = []
        for start in range(max(multiplicity for _, multiplicity in roots)):
            powers = [acb_mat([[math.sin(1.0 + (i + 1) ** 2 * (start + 1))] for i in range(self.n)])]
            while len(powers) < degree:
                # In a large loop the balls would outgrow any precision, so two precisions must agree instead.
                powers.append(F * powers[-1] if self.n < LARGE else (F * powers[-1]).mid())
            krylovs.append(acb_mat([power.entries() for power in reversed(powers)]).transpose())
        vectors = []
        for root, multiplicity in roots:
            quotient = [coefficients[degree]]
            for coefficient in coefficients[degree - 1 : 0 : -1]:
                quotient.append(quotient[-1] * root + coefficient)
            vectors += _orthonormal(
                [krylov * acb_mat(degree, 1, quotient) for krylov in krylovs[:multiplicity]]
            )
        return acb_mat([vector.entries() for vector in vectors]).transpose()
