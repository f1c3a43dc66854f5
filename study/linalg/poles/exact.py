"""The spectrum of one closed loop from exact arithmetic, for the few that the wide kernels cannot vouch for.

Doubles are rational, so the characteristic polynomial is exact and multiple poles are recognised as such.
Roots are then found in ball arithmetic, which knows its own error, and eigenvectors in as many digits as
their residual calls for.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb, arb_mat, ctx, fmpq, fmpq_mat

from study.base.plants import Array

_FIRST_BITS = 192
_LAST_BITS = 6144  # Enough for a condition number beyond the range of doubles.
_RELATIVE_ERROR = 1e-8


def _rational(X: Array) -> Any:
    return fmpq_mat(X.shape[0], X.shape[1], [fmpq(*entry.as_integer_ratio()) for entry in X.ravel().tolist()])


def _rounded(X: Any) -> Array:
    return np.array([float(entry) for entry in X.entries()]).reshape(X.nrows(), X.ncols())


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
        bits, (gap, lost) = _FIRST_BITS, self._crowding()
        while bits <= _LAST_BITS + 2 * lost:
            with ctx.workprec(bits):
                roots = self._roots if bits == _FIRST_BITS else self.polynomial.complex_roots()
                V, poles = self._eigenvectors(minimal, roots)
                # Times the inverse of V, this bounds the share of other eigenvectors in each column.
                doubt = self.n * np.abs(_rounded((arb_mat(self.F).mid() * V - V * poles) / gap)).max()
            if doubt < _RELATIVE_ERROR:
                with ctx.workprec(fewer := max(_FIRST_BITS, bits // 4)):
                    inverse = _rounded(V.solve(arb_mat(self.n, self.n, 1), nonstop=True, algorithm="approx"))
                if self.n * float(np.abs(inverse).max()) * max(float(doubt), 2.0**-fewer) < _RELATIVE_ERROR:
                    V = _rounded(V)
                    two_norm, frobenius = (
                        np.linalg.norm(V, kind) * np.linalg.norm(inverse, kind) for kind in (2, None)
                    )
                    return float(two_norm), float(frobenius)
            bits = max(2 * bits, 3 * _FIRST_BITS + lost)
        return math.inf, math.inf

    def _crowding(self) -> tuple[Any, int]:
        """The least gap between poles, and about how many bits `_eigenvectors` loses to cancellation."""
        with ctx.workprec(_FIRST_BITS):
            poles = [root.mid() for root, _ in self._roots]
            gaps = [[abs(a - b).mid() for b in poles if b is not a] for a in poles]
            largest = max(abs(pole).mid() for pole in poles)
            lost = max(math.prod((largest / gap for gap in row), start=arb(1)).mid() for row in gaps)
            return min(map(min, gaps)) if gaps[0] else arb(1), int(float(lost.log()) / math.log(2))

    def _eigenvectors(self, minimal: Any, roots: list[tuple[Any, int]]) -> tuple[Any, Any]:
        """A real V with the singular values of the unit eigenvectors, and the block diagonal V^-1 F V.

        With q = minimal / (s - pole), q(F) sends a generic vector into that pole's eigenspace. Balls would
        outgrow any precision here, so only their midpoints are kept.
        """
        F, degree, coefficients = arb_mat(self.F).mid(), minimal.degree(), [acb(c) for c in minimal.coeffs()]
        upper, quotients = [(root.mid(), count) for root, count in roots if not root.imag < 0], []
        for root, _ in upper:
            quotients.append(quotient := [coefficients[degree]])
            for coefficient in coefficients[degree - 1 : 0 : -1]:
                quotient.append((quotient[-1] * root + coefficient).mid())
        images = []
        for start in range(max(count for _, count in upper)):
            powers = [arb_mat([[math.sin(1.0 + (i + 1) ** 2 * (start + 1))] for i in range(self.n)])]
            while len(powers) < degree:
                powers.append((F * powers[-1]).mid())
            krylov = acb_mat([power.entries() for power in reversed(powers)])
            images.append((acb_mat(quotients) * krylov).mid().tolist())
        rows: list[Any] = []
        poles = arb_mat(self.n, self.n)
        for index, (root, count) in enumerate(upper):
            for v in _orthonormal([acb_mat(self.n, 1, image[index]) for image in images[:count]]):
                i = len(rows)
                poles[i, i] = root.real
                if root.imag == 0:
                    rows.append(v.real.entries())
                else:
                    rows += [(part * arb(2).sqrt()).entries() for part in (v.real, v.imag)]
                    poles[i + 1, i + 1], poles[i, i + 1], poles[i + 1, i] = root.real, root.imag, -root.imag
        return arb_mat(rows).transpose().mid(), poles
