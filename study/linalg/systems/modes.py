"""Responses, norms and energies of one large stable loop, in doubles, where its eigenvectors allow that."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from study.base.plants import Array
from study.base.poles import damping_rate
from study.linalg.poles.large import ROUNDING, balanced

_ACCURACY = 1e-7
_ON_AXIS = 1e-6  # Relative. To take an eigenvalue for a crossing when it is none costs one evaluation.
_MAX_LEVELS = 40


@dataclass(frozen=True)
class Modes:
    """F = X diag(poles) Y."""

    F: Array
    poles: Array
    X: Array
    Y: Array

    @classmethod
    def of(cls, F: Array, discrete: bool) -> Self | None:
        """None unless rounding errors stay far inside the margin, and so change no response noticeably."""
        scaled, D = balanced(F)
        poles, X = np.linalg.eig(scaled)
        condition, margin = np.linalg.cond(X), damping_rate(poles, discrete).min()
        if not ROUNDING * condition * max(condition * margin, np.linalg.norm(scaled, 2)) < _ACCURACY * margin:
            return None
        return cls(F, poles + 0j, X * D[:, None], np.linalg.inv(X) / D)

    def responses(self, B: Array, C: Array, D: Array, frequencies: Array) -> Array:
        """D + C (jw I - F)^-1 B at each frequency."""
        return np.asarray(D + (C @ self.X / (1j * frequencies[:, None, None] - self.poles)) @ (self.Y @ B))

    def norm(self, B: Array, C: Array, D: Array, tolerance: float) -> float:
        """By the level sets of `hinfinity`, from the mode that promises the highest peak."""

        def highest(frequencies: Array) -> float:
            gains = (np.linalg.norm(self.responses(B, C, D, w[None])[0], 2) for w in frequencies)
            return float(max(gains, default=0.0))

        promise = np.linalg.norm(C @ self.X, axis=0) * np.linalg.norm(self.Y @ B, axis=1) / -self.poles.real
        peak = max(float(np.linalg.norm(D, 2)), highest(np.abs([0.0, self.poles[promise.argmax()].imag])))
        for _ in range(_MAX_LEVELS):
            level = peak * (1 + tolerance)
            c, d = C / level, D / level
            inverse = np.linalg.inv(np.eye(len(d.T)) - d.T @ d)
            top = self.F + B @ inverse @ d.T @ c
            hamiltonian = [[top, B @ inverse @ B.T], [-c.T @ (c + d @ inverse @ d.T @ c), -top.T]]
            roots = np.linalg.eigvals(np.block(hamiltonian))
            w = np.sort(np.append(roots[np.abs(roots.real) < _ON_AXIS * roots.imag].imag, 0.0))
            if (peak := max(peak, highest((w[:-1] + w[1:]) / 2))) <= level:
                break
        return peak

    def energies(self, C: Array, discrete: bool) -> Array:
        """That of C x from each unit initial state."""
        seen, z = C @ self.X, self.poles
        decay = 1 - z.conj()[:, None] * z if discrete else -(z.conj()[:, None] + z)
        return np.asarray((self.Y.conj() * ((seen.conj().T @ seen / decay) @ self.Y)).sum(axis=0).real)
