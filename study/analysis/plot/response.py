"""The time response of one design's closed loop.

It is computed in multi-precision. With a large gain, A - BK in doubles has other poles than the true loop,
and a simulation of it can diverge where the loop is stable.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from flint import arb_mat, ctx

from study.base.plants import Array
from study.design.result import Design

# About 100 digits: room for an eigenvector condition number of 1e40, squared.
_BITS = 320
# Time constants shown: a stable response settles to 0.1%, and an unstable one grows about 50 times.
_SETTLING, _GROWTH = 7.0, 4.0
_FEWEST_SAMPLES, _MOST_SAMPLES, _SAMPLES_PER_RADIAN, _FEWEST_STEPS = 400, 2000, 4, 10
# A pole that decays this slowly beside its modulus is on the boundary, and would never settle.
_UNDAMPED = 1e-9


@dataclass(frozen=True)
class Response:
    times: Array
    values: Array
    """(times, signals, experiments)"""


def response(design: Design, problem: str, dt: float | None, most: int) -> Response:
    """The outputs after a unit step on each of the first `most` inputs, or references with integral action.

    For an observer, the error of each state's estimate, from an error of 1 in all of them.
    """
    step, count = _sampling(design.poles, design.discrete)
    with ctx.workprec(_BITS):
        F, G, H = _loop(design, problem)
        if design.E is not None:
            F, G = _exact(design.E).solve(F).mid(), np.linalg.solve(design.E, G)
        G, n = G[:, :most], F.nrows()
        k = G.shape[1]
        # The held inputs are further states, so one matrix advances everything.
        held = np.eye(k) * design.discrete
        whole = _blocks([[F, _exact(G)], [_exact(np.zeros((k, n))), _exact(held)]])
        advance = (whole ** int(step) if design.discrete else (whole * step).exp()).mid()
        state = _exact(np.vstack([np.full((n, k), float(problem == "observer")), np.eye(k)]))
        measure, values = _exact(np.pad(H, [(0, 0), (0, k)])), []
        if design.D is not None and problem != "observer":  # u is -K x, and the step unless that is in r.
            D = design.D[: len(H)]
            direct = np.zeros((len(D), k)) if problem == "integral" else D[:, :k]
            measure += _blocks([[-_exact(D) * _exact(design.gain), _exact(direct)]])
        for _ in range(count + 1):
            values.append([float(entry) for entry in (measure * state).entries()])
            state = (advance * state).mid()
    return Response(np.arange(count + 1) * step * (dt or 1.0), np.reshape(values, (count + 1, len(H), k)))


def _loop(design: Design, problem: str) -> tuple[arb_mat, Array, Array]:
    """The closed-loop matrix, how the step enters, and what is shown."""
    A, B, C, K = map(_exact, (design.A, design.B, design.C, design.gain))
    n = len(design.A)
    if problem == "observer":
        return A - K * C, np.zeros((n, 1)), np.eye(n)
    # The observer of a compensator knows the input and starts right, so a step never excites its error.
    F = A - B * (K * C if design.output_feedback else K)
    if problem == "integral":
        p = len(design.C) // 2
        return F, np.eye(n)[:, -p:], design.C[:p]
    return F, design.B, design.C


def _sampling(poles: Array, discrete: bool) -> tuple[float, int]:
    """The time between samples, a whole number of periods in discrete time, and how many to take."""
    rates = np.log(poles[poles != 0].astype(complex)) if discrete else poles
    sizes = np.abs(rates[rates != 0])
    if not len(sizes):
        span = float(max(_FEWEST_STEPS, 2 * len(poles)))
    elif rates.real.max() > _UNDAMPED * sizes.max():
        span = _GROWTH / rates.real.max()
    elif (-rates.real > _UNDAMPED * np.abs(rates)).all():
        # Poles of like speed delay one another, as lags in series do.
        slowest = -rates.real.max()
        span = (_SETTLING + np.count_nonzero(-rates.real < 2 * slowest) - 1) / slowest
    else:
        span = _SETTLING * np.pi / sizes.min()
    if discrete:
        periods = max(ceil(span), _FEWEST_STEPS, len(poles) + 2)
        stride = ceil(periods / _MOST_SAMPLES)
        return stride, ceil(periods / stride)
    wanted = _SAMPLES_PER_RADIAN * span * sizes.max(initial=0.0)
    count = int(np.clip(wanted, _FEWEST_SAMPLES, _MOST_SAMPLES))
    return float(span) / count, count


def _exact(matrix: Array) -> arb_mat:
    return arb_mat(matrix.tolist())


def _blocks(rows: list[list[arb_mat]]) -> arb_mat:
    return arb_mat(
        [a + b for left, right in rows for a, b in zip(left.tolist(), right.tolist(), strict=True)]
    )
