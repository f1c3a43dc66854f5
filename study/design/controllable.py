"""Running a method on the controllable part of each plant, and explaining the modes that cannot move."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from study.base.options import Options
from study.base.plants import Array, Plants, groups
from study.base.poles import allowed_misses, damping_rate, format_pole, parse_poles, pole_scale
from study.base.status import Status
from study.linalg.dense.algebra import frobenius_norm, matmul
from study.linalg.dense.krylov import chain_lengths, controllable_basis
from study.methods.interface import Gains, Method, Request

# A fixed mode this near the stability boundary, relative to A, may lie on it: some fifty roundings.
_MARGINAL = 1e-14


def reach(plants: Plants) -> Array:
    """The number of controllable states of each plant."""
    ranks = chain_lengths(plants.A, plants.B, in_turn=True).sum(axis=1)
    if plants.m > 1 and len(short := np.flatnonzero(ranks < plants.n)):
        # An input that repeats another almost to rounding blurs the later directions, unless it comes last.
        whole = chain_lengths(plants.A[short], plants.B[short], in_turn=False).sum(axis=1) == plants.n
        ranks[short[whole]] = plants.n
    return np.asarray(ranks)


def controllable_part(plants: Plants, rank: int) -> tuple[Plants, Array, Array]:
    """The plants in their `rank` controllable states z, and the maps of z = into x and x = back z."""
    Q, D = controllable_basis(plants.A, plants.B)
    into, back = Q[:, :rank] / D[:, None], (Q[:, :rank] * D[:, None]).mT
    A, B, C = matmul(into, matmul(plants.A, back)), matmul(into, plants.B), matmul(plants.C, back)
    return replace(plants, A=A, B=B, C=C), into, back


def fixed_modes(plants: Plants, rank: int) -> Array:
    """The (N, n - rank) poles that no feedback moves, for plants with `rank` controllable states."""
    Q, D = controllable_basis(plants.A, plants.B)
    rest = np.linalg.svd(Q)[2][:, rank:]
    return np.linalg.eigvals(rest @ (plants.A * D[:, None] / D[:, :, None]) @ rest.mT).astype(complex)


def are_stable(plants: Plants, modes: Array) -> Array:
    """Whether all the (N, k) fixed modes of each plant are stable beyond doubt."""
    margin = _MARGINAL * frobenius_norm(plants.A)[:, None]
    return np.asarray((damping_rate(modes, plants.discrete) > margin).all(axis=1))


def describe_modes(modes: Array, discrete: bool) -> str:
    """Name the fixed modes of one plant and say whether they are stable."""
    digits = 9 - int(np.floor(np.log10(pole_scale(modes[None])[0])))
    modes = np.sort_complex(np.round(modes, min(digits, 12)))
    stable = (damping_rate(modes, discrete) > 0).all()
    names = ", ".join(format_pole(complex(f"{mode:.6g}")) for mode in modes)
    if len(modes) == 1:
        return f"the mode at {names} cannot be moved, and it is {'stable' if stable else 'unstable'}"
    return f"the modes at {names} cannot be moved, and {'they are stable' if stable else 'some are unstable'}"


def place_controllable(
    request: Request, method: Method, options: Options, ranks: Array, tolerance: float, able: str
) -> Gains:
    """State feedback for plants with `ranks` controllable states.

    The targets must number those states, or more if the surplus lies on fixed modes. `able` is the word for
    messages: "controllable", or "observable" if the plants are duals.
    """
    n, count = request.plants.n, request.targets.shape[1]
    gains = Gains.none(len(request), request.plants.m, n)
    for (rank,), rows in groups(ranks[:, None]):
        if method.assigns_poles and count < rank:
            fix = '; to move only some, use move, as in move = "slowest"' * bool(count)
            gains.refuse(rows, f"it needs {rank} poles here, one for each {able} state, but got {count}{fix}")
        elif rank == n:
            gains.put(rows, method.design(request[rows], options))
        else:
            gains.put(rows, _place_part(request[rows], method, options, int(rank), tolerance, able))
    if not method.assigns_poles:
        gains.assigned = request.targets[:, :0]
    return gains


def _place_part(
    request: Request, method: Method, options: Options, rank: int, tolerance: float, able: str
) -> Gains:
    plants, targets = request.plants, request.targets
    gains, met = Gains.none(len(request), plants.m, plants.n), np.ones(len(request), bool)
    modes = fixed_modes(plants, rank)
    if not method.assigns_poles:
        met = are_stable(plants, modes)
    elif targets.shape[1] > rank:
        targets, met = _without_fixed_modes(targets, modes, rank, tolerance)
    if not met.all():
        why = describe_modes(modes[0], plants.discrete) if request.explain else "some modes cannot be moved"
        fix = (
            f"; give {rank} poles, or include the fixed modes among them"
            if rank and method.assigns_poles
            else ""
        )
        gains.refuse(~met, f"the plant is not {able}: {why}{fix}", Status.UNCONTROLLABLE)
    if rank == 0:
        gains.K[met] = 0.0
    elif met.any() and not method.assigns_poles:
        # An optimal gain also acts on the fixed modes, which disturb the others.
        gains.put(met, method.design(request[met], options))
    elif met.any():
        part, into, back = controllable_part(plants[met], rank)
        back = back if request.basis is None else request.basis[met] @ back
        found = method.design(replace(request[met], plants=part, targets=targets[met], basis=back), options)
        gains.put(met, replace(found, K=matmul(found.K, into)))
    gains.details["fixed_modes"] = modes
    return gains


def _without_fixed_modes(targets: Array, modes: Array, rank: int, tolerance: float) -> tuple[Array, Array]:
    """The `rank` targets left when the others are matched to fixed modes, and where that is possible."""
    surplus = targets.shape[1] - rank
    misses = np.abs(targets[:, :, None] - modes[:, None]) / allowed_misses(targets, tolerance)[:, :, None]
    left, met = np.zeros((len(targets), rank), complex), (misses.min(axis=2) <= 1).sum(axis=1) >= surplus
    for row in np.flatnonzero(met):
        taken, mode = linear_sum_assignment(np.minimum(misses[row], 1e6))
        nearest = np.argsort(misses[row, taken, mode], kind="stable")[:surplus]
        rest = np.delete(targets[row], taken[nearest])
        upper, lower = np.sort(rest[rest.imag > 0]), np.sort(rest[rest.imag < 0].conj())
        met[row] = (misses[row, taken, mode][nearest] <= 1).all() and np.array_equal(upper, lower)
        if met[row]:
            left[row] = parse_poles(rest) if rank else rest
    return left, met
