"""All roots of a monic polynomial with wide coefficients, by the Ehrlich-Aberth iteration.

Only the polynomial's value needs wide arithmetic. In Boersch-Supan's form of the step, all else is
built from differences of roots, for which doubles are enough.
"""

import math

from study.linalg.jit import routine
from study.linalg.lanes import join, lanes, larger, narrow, size, smaller, some, sqrt, square, where
from study.linalg.matrix import Pack
from study.linalg.packs import zeros

WIDE_ROUNDING = 2.0**-104
_MAX_SWEEPS = 200  # Three are usual from the targets, and some dozens when the poles are far from them.
_GOLDEN_TURN = complex(math.cos(2.399963), math.sin(2.399963))


@routine
def scatter(z: Pack) -> None:
    """Move starting points, of about unit size, off the real axis and off one another."""
    direction = lanes(_GOLDEN_TURN)
    for i in range(len(z)):
        distance = lanes(1e-7)
        for j in range(i):
            # A k-fold pole splits by the k-th root of rounding, so its starts need more room.
            distance = where(size(z[i] - z[j]) < 1e-6, 1e-3, distance)
        z[i] += distance * direction * larger(size(z[i]), 1e-3)
        direction *= _GOLDEN_TURN


@routine
def corrections(polynomial: Pack, z: Pack, W: Pack, noise: Pack, gap: Pack) -> None:
    """Fill in, for each z[i], Weierstrass's correction, its rounding error, and the way to the next z.

    The discs around the z[i] of radius n |W[i]| hold all the roots, one each if they are disjoint.
    """
    n = len(z)
    for i in range(n):
        modulus = sqrt(square(z[i]))
        value, bound = z[i] + polynomial[1], modulus + size(polynomial[1])
        for k in range(2, n + 1):
            value = value * z[i] + polynomial[k]
            bound = bound * modulus + size(polynomial[k])
        slope, nearest = lanes(1.0 + 0j), lanes(math.inf)
        for j in range(n):
            if j != i:
                difference = narrow(z[i] - z[j])
                slope, nearest = slope * difference, smaller(nearest, size(difference))
        W[i], noise[i], gap[i] = narrow(value) / slope, WIDE_ROUNDING * bound / size(slope), nearest


@routine
def polish(polynomial: Pack, z: Pack, tolerance: float) -> None:
    """Move the wide complex z onto the roots. The last step of each is under `tolerance` times its gap."""
    n = len(z)
    W, steps = zeros((n,), lanes(0j)), zeros((n,), lanes(0j))
    noise, gap = zeros((n,), lanes(0.0)), zeros((n,), lanes(0.0))
    active = lanes(0.0) == 0.0
    for sweep in range(_MAX_SWEEPS):
        corrections(polynomial, z, W, noise, gap)
        moving = lanes(0.0) != 0.0
        for i in range(n):
            damping = lanes(1.0 + 0j)
            for j in range(n):
                if j != i:
                    damping += W[j] / narrow(z[i] - z[j])
            steps[i] = W[i] / damping
            if sweep % 8 == 0:  # A turn breaks the symmetry that keeps a pair from becoming two real roots.
                steps[i] *= join(1.0, where(size(W[i]) > 0.05 * gap[i], 0.2, 0.0))
            moving |= size(W[i]) > larger(tolerance * smaller(gap[i], size(z[i])), 8.0 * noise[i])
        for i in range(n):
            z[i] = where(active, z[i] - steps[i], z[i])
        active &= moving
        if not some(active):
            break
