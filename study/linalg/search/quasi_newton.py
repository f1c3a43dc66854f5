"""Quasi-Newton descent, one evaluation at a time: L-BFGS for smooth objectives, BFGS for those with kinks.

Each lane is a search of its own, with its own step length, so that every evaluation serves all lanes. The
caller evaluates its objective at the `trial` point, and passes the value and the gradient to a step here.
"""

import math

from study.linalg.dense.matrix import Pack, row_dot, subtract_row
from study.linalg.dense.vectors import copied, dot, move, project, take
from study.linalg.simd.constants import ONE, ZERO
from study.linalg.simd.jit import borrowing, routine
from study.linalg.simd.lanes import lanes, larger, smaller, sqrt, where
from study.linalg.simd.packs import zeros

MEMORY = 8
"""The number of past steps that L-BFGS remembers."""
# The usual constants of Armijo's condition of sufficient decrease, and of Wolfe's condition on the slope.
_DECREASE = 1e-4
_CURVATURE = 0.9
_WINDOW = 6  # L-BFGS ends when this many evaluations improve the objective by less than its tolerance.
_SHORTEST_STEP = 1e-4  # A search that is backtracking goes on, though, while its step is longer than this.

# A search keeps its vectors as the rows of an array V. Both methods have these two rows.
GRADIENT = ZERO
DIRECTION = ONE
# L-BFGS then has a ring of pairs of rows: a past step s, and the change y of the gradient over that step.
_FIRST_PAIR = 2
LBFGS_ROWS = _FIRST_PAIR + 2 * MEMORY
# BFGS then has the current point x.
POINT = 2
BFGS_ROWS = 3

# A search keeps the numbers of its line search in an array `line`. Both methods have these two entries.
VALUE = 0  # The objective at x.
STEP = 1  # The next trial point is x + line[STEP] V[DIRECTION].
# L-BFGS then has these.
SLOPE = 2  # The derivative of the objective at x along the direction.
_SCALE = 3  # The initial inverse Hessian is this multiple of the identity.
_VALUE_BEFORE_WINDOW = 4  # The objective when progress was last checked.
_LBFGS_ENTRIES = 5
# BFGS then has the ends of a bracket around the step.
BRACKET_LOW = 2
_BRACKET_HIGH = 3
BFGS_ENTRIES = 4


@routine
def lbfgs_start(unknowns: int) -> tuple[Pack, Pack, Pack]:
    """Return V, `inverse_curvatures` and `line` for a new search. Its first trial point is its start."""
    zero = lanes(0.0)
    V = zeros((LBFGS_ROWS, unknowns), zero)
    inverse_curvatures = zeros((MEMORY,), zero)
    line = zeros((_LBFGS_ENTRIES,), zero)
    line[VALUE] = math.inf
    line[_VALUE_BEFORE_WINDOW] = math.inf
    return V, inverse_curvatures, line


@borrowing
def lbfgs_trial(V: Pack, line: Pack, x: Pack, trial: Pack) -> None:
    """Set `trial` to the next point to evaluate, which is one step from x. Both are (n, m)."""
    n, m = x.shape
    for j in range(n):
        for k in range(m):
            trial[j, k] = x[j, k] + line[STEP] * V[DIRECTION, j * m + k]


@routine
def _two_loops(V: Pack, inverse_curvatures: Pack, newest: int, scale: Pack) -> None:
    """Set the direction to -H gradient, for the inverse Hessian H of L-BFGS (Nocedal 1980).

    `inverse_curvatures` holds 1 / s^T y for each pair in the ring, or 0 for a pair that is to be ignored.
    """
    memory = len(inverse_curvatures)
    alphas = zeros((memory,), lanes(0.0))
    for i in range(V.shape[1]):
        V[DIRECTION, i] = -V[GRADIENT, i]
    for age in range(memory):
        slot = (newest - age) % memory
        s_row = _FIRST_PAIR + 2 * slot
        y_row = s_row + 1
        alphas[slot] = inverse_curvatures[slot] * row_dot(V, s_row, DIRECTION)
        subtract_row(V, DIRECTION, alphas[slot], y_row, ZERO)
    for i in range(V.shape[1]):
        V[DIRECTION, i] *= scale
    for age in range(memory - 1, -1, -1):
        slot = (newest - age) % memory
        s_row = _FIRST_PAIR + 2 * slot
        y_row = s_row + 1
        beta = inverse_curvatures[slot] * row_dot(V, y_row, DIRECTION)
        subtract_row(V, DIRECTION, beta - alphas[slot], s_row, ZERO)


@borrowing
def lbfgs_step(
    V: Pack,
    inverse_curvatures: Pack,
    line: Pack,
    x: Pack,
    trial: Pack,
    value: Pack,
    gradient: Pack,
    active: Pack,
    iteration: int,
) -> Pack:
    """Accept the trial point by Armijo's condition or backtrack, and return the lanes that accepted it.

    x, `trial` and `gradient` are (n, m), and V is (LBFGS_ROWS, n m). This updates x, V, `line` and the
    (MEMORY,) `inverse_curvatures`.
    """
    current = line[VALUE]
    step = line[STEP]
    slope = line[SLOPE]
    accepted = active & (value <= current + _DECREASE * step * slope)

    # A rejected step leaves an empty pair in the memory, so that all lanes can share one ring.
    slot = iteration % MEMORY
    s_row = _FIRST_PAIR + 2 * slot
    y_row = s_row + 1
    m = x.shape[1]
    for j in range(len(x)):
        for k in range(m):
            i = j * m + k
            V[s_row, i] = where(accepted, trial[j, k] - x[j, k], 0.0)
            V[y_row, i] = where(accepted, gradient[j, k] - V[GRADIENT, i], 0.0)
            V[GRADIENT, i] = where(accepted, gradient[j, k], V[GRADIENT, i])
            x[j, k] = where(accepted, trial[j, k], x[j, k])
    curvature = row_dot(V, s_row, y_row)
    inverse_curvatures[slot] = where(curvature > 0.0, 1.0 / curvature, 0.0)

    if iteration == 0:  # The first step has the length 1/2.
        scale = 0.5 / sqrt(row_dot(V, GRADIENT, GRADIENT))
    else:
        scale = where(curvature > 0.0, curvature / row_dot(V, y_row, y_row), line[_SCALE])
    _two_loops(V, inverse_curvatures, iteration, scale)

    # After a rejection, go to the minimum of the parabola through the two values and the slope, but keep
    # between a tenth and a half of the step.
    to_minimum = -0.5 * slope * step / (value - current - slope * step)
    shorter_step = step * smaller(larger(0.1, to_minimum), 0.5)
    line[VALUE] = where(accepted, value, current)
    line[STEP] = where(accepted, 1.0, shorter_step)
    line[SLOPE] = row_dot(V, GRADIENT, DIRECTION)
    line[_SCALE] = scale
    return accepted


@borrowing
def lbfgs_continues(line: Pack, active: Pack, accepted: Pack, tolerance: float, iteration: int) -> Pack:
    """Return the `active` lanes whose search goes on after `lbfgs_step`, which returned `accepted`.

    A search ends if its direction does not descend, or if it has stalled for _WINDOW evaluations.
    """
    continues = active & (line[SLOPE] < 0.0)
    if iteration % _WINDOW == 0:
        is_improving = line[_VALUE_BEFORE_WINDOW] - line[VALUE] > tolerance
        is_backtracking = ~accepted & (line[STEP] > _SHORTEST_STEP)
        continues = continues & (is_improving | is_backtracking)
        line[_VALUE_BEFORE_WINDOW] = line[VALUE]
    return continues


@routine
def _update_inverse_hessian(H: Pack, s: Pack, y: Pack, mask: Pack) -> None:
    """Update the inverse Hessian H for a step s and the gradient's change y, in the lanes of the mask.

    BFGS's formula is H += (1 + y^T H y / s^T y) s s^T / s^T y - (s y^T H + H y s^T) / s^T y. It is skipped
    unless s^T y > 0, which keeps H positive definite.
    """
    Hy = copied(s)
    curvature = dot(s, y)
    for i in range(len(s)):
        Hy[i] = dot(H[i], y) / curvature
    weight = (1.0 + dot(y, Hy)) / curvature
    is_updated = mask & (curvature > 0.0)
    for i in range(len(s)):
        for j in range(len(s)):
            H[i, j] += where(is_updated, weight * s[i] * s[j] - s[i] * Hy[j] - Hy[i] * s[j], 0.0)


@routine
def bfgs_step(
    V: Pack,
    H: Pack,
    line: Pack,
    trial: Pack,
    value: Pack,
    gradient: Pack,
    normals: Pack,
    first_length: Pack,
    iteration: int,
) -> None:
    """Accept the trial point by the weak Wolfe conditions, which hold at kinks too, or narrow the bracket.

    For q unknowns, V is (BFGS_ROWS, q) and the inverse Hessian H is (q, q). This updates both, and `line`.
    Steps stay orthogonal to the rows of `normals`. The step after iteration 0 has the length `first_length`.
    """
    x = V[POINT]
    g = V[GRADIENT]
    direction = V[DIRECTION]
    current = line[VALUE]
    step = line[STEP]
    project(normals, gradient)
    slope = dot(g, direction)
    decreases = value < current + _DECREASE * step * slope
    accepted = decreases & (dot(gradient, direction) >= _CURVATURE * slope)

    s = copied(trial)
    y = copied(trial)
    move(s, trial, lanes(-1.0), x)
    move(y, gradient, lanes(-1.0), g)
    project(normals, y)
    if iteration == 0:
        for i in range(len(x)):
            H[i, i] = first_length / sqrt(dot(gradient, gradient))
    else:
        _update_inverse_hessian(H, s, y, accepted)

    take(accepted, x, trial)
    take(accepted, g, gradient)
    new_direction = s  # The step is no longer needed, so its memory is reused.
    for i in range(len(x)):
        new_direction[i] = -dot(H[i], g)
    project(normals, new_direction)
    take(accepted, direction, new_direction)

    # A rejected step was too short if the objective decreased enough, and otherwise too long.
    low = where(accepted, 0.0, where(decreases, step, line[BRACKET_LOW]))
    high = where(accepted, math.inf, where(decreases, line[_BRACKET_HIGH], step))
    inside_bracket = where(low > 0.0, 0.5 * (low + high), 0.3 * high)
    retry = where(high < math.inf, inside_bracket, 3.0 * step)
    line[VALUE] = where(accepted, value, current)
    line[STEP] = where(accepted, 1.0, retry)
    line[BRACKET_LOW] = low
    line[_BRACKET_HIGH] = high
