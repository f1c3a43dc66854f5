"""Hessenberg forms of a system, found in wide arithmetic: one to evaluate, and one for its witness.

The witness's form comes from the transposed loop, so its rounding errors are independent. Both keep the
dominant part of B K in one row or column, and so lose little when they are rounded to doubles.
"""

from typing import NamedTuple

import numpy as np

from study.base.plants import Array
from study.linalg.dense.hessenberg import reduce_system
from study.linalg.dense.matrix import Pack, add_multiple, product, scaled, solve_in_place, transposed
from study.linalg.poles.loop_matrix import LoopMatrix
from study.linalg.poles.spectrum import dominant_input_first, graded_loop
from study.linalg.simd.arithmetic import WIDTH
from study.linalg.simd.jit import routine, stacked
from study.linalg.simd.lanes import lanes, sqrt, where, wide
from study.linalg.simd.packs import empty, load, load_wide, store
from study.linalg.systems.system import System, probe


class Form(NamedTuple):
    """Stacks for c (sI - H)^-1 b. If b has no columns it stands for any orthogonal matrix, and so may c."""

    H: Array
    b: Array
    c: Array


class Forms(NamedTuple):
    own: Form
    weights: Array
    """(N, outputs): a mixture of the outputs of `own`."""
    mixed_witness: Form
    """Its one output is that mixture."""
    witness: Form | None


@stacked
def _by_elimination(
    A: Array, B: Array, feedback: Array, inputs: Array, outputs: Array, weights: Array
) -> tuple[Array, Array, Array, Array, Array, Array, Array]:
    count, n, columns = inputs.shape[:3]
    H, b, c = np.empty((count, n, n, 2)), np.empty(inputs.shape), np.empty(outputs.shape)
    H2, b2, c2 = (
        np.empty(H.shape),
        np.empty((count, n, outputs.shape[1], 2)),
        np.empty((count, columns, n, 2)),
    )
    mixed = np.empty((count, n, 1, 2))
    for first in range(0, count, WIDTH):
        F, T = graded_loop(load(A, first), load(B, first), load_wide(feedback, first), n)
        left, right = load_wide(inputs, first), product(load_wide(outputs, first), T)
        solve_in_place(T, left)
        F2, left2, right2 = transposed(F), transposed(right), transposed(left)
        reduce_system(F, left, right)
        reduce_system(F2, left2, right2)
        store(H, first, F)
        store(b, first, left)
        store(c, first, right)
        store(H2, first, F2)
        store(b2, first, left2)
        store(c2, first, right2)
        store(mixed, first, product(left2, load(weights, 0)))
    return H, b, c, H2, b2, c2, mixed


@routine
def _reflect(F: Pack, left: Pack, right: Pack, source: Pack, column: int, k: int) -> None:
    """As `hessenberg.eliminate`, but by a Householder reflection."""
    n, total = len(F), wide(0.0)
    v = empty((n,), total)
    for i in range(k, n):
        v[i] = source[i, column]
        total += v[i] * v[i]
    rough = wide(where(total > 0.0, sqrt(total), 1.0))
    length = where(total > 0.0, 0.5 * (rough + total / rough), 0.0) * where(v[k] < 0.0, -1.0, 1.0)
    v[k] += length
    weight = where(total > 0.0, 1.0 / (length * v[k]), 0.0)
    for M, start in ((F, column), (left, n - n)):
        for j in range(start, M.shape[1]):
            along = wide(0.0)
            for i in range(k, n):
                along += v[i] * M[i, j]
            along *= weight
            for i in range(k, n):
                M[i, j] -= along * v[i]
    for M in (F, right):
        for i in range(len(M)):
            along = wide(0.0)
            for j in range(k, n):
                along += v[j] * M[i, j]
            along *= weight
            for j in range(k, n):
                M[i, j] -= along * v[j]
    for i in range(k + 1, n):
        source[i, column] = 0.0


@stacked
def _by_reflections(A: Array, B: Array, feedback: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Both forms' H, each with the weights in its coordinates."""
    count, n, m = B.shape
    H, H2 = np.empty((count, n, n, 2)), np.empty((count, n, n, 2))
    mixed, mixed2 = np.empty((count, 1, n, 2)), np.empty((count, 1, n, 2))
    for first in range(0, count, WIDTH):
        F, K = scaled(load(A, first), wide(1.0)), load_wide(feedback, first)
        b, right = dominant_input_first(load(B, first), K), empty((m + 1, n), wide(0.0))
        for j in range(n):
            right[m, j] = weights[j]
            for i in range(m):
                right[i, j] = K[i, j]
        _reflect(F, b, right, b, n - n, n - n)
        add_multiple(F, lanes(-1.0), product(b, right[:m]))
        F2, row, row2, none = (
            transposed(F),
            right[m:],
            scaled(right[m:], lanes(1.0)),
            empty((n, 0), wide(0.0)),
        )
        for k in range(1, n - 1):
            _reflect(F, none, row, F, k - 1, k)
            _reflect(F2, none, row2, F2, k - 1, k)
        store(H, first, F)
        store(H2, first, F2)
        store(mixed, first, row)
        store(mixed2, first, row2)
    return H, mixed, H2, mixed2


def _turned(M: Array) -> Array:
    return M.swapaxes(1, 2)


def _flipped(H: Array, b: Array, c: Array) -> Form:
    """The transposed system with its states in reverse order, which is upper Hessenberg again."""
    return Form(_turned(H)[:, ::-1, ::-1], _turned(c)[:, ::-1], _turned(b)[:, :, ::-1])


def _laid_out(form: Form, in_doubles: bool) -> Form:
    return Form(*(np.ascontiguousarray(M[..., 0] if in_doubles else M) for M in form))


def forms_of(system: System, in_doubles: bool) -> Forms:
    if in_doubles and system.inputs is None:
        return _resolvent_forms(system.loop)
    inputs, outputs = system.wide_ports()
    weights = probe(outputs.shape[1])
    H, b, c, H2, b2, c2, mixed = _by_elimination(*system.loop.parts, inputs, outputs, weights[None, :, None])
    own, witness = _laid_out(Form(H, b, c), in_doubles), _laid_out(_flipped(H2, b2, c2), in_doubles)
    mixed_witness = _laid_out(_flipped(H2, mixed, c2), in_doubles)
    return Forms(own, np.tile(weights, (len(H), 1)), mixed_witness, witness)


def _resolvent_forms(loop: LoopMatrix) -> Forms:
    """Orthogonal steps keep the singular values of a resolvent, which then needs neither b nor c."""
    H, mixed, H2, mixed2 = _by_reflections(*loop.parts, probe(loop.n))
    none = np.empty((len(H), loop.n, 0, 2))
    own, witness = Form(H, none, _turned(none)), _flipped(H2, _turned(mixed2), _turned(none))
    return Forms(
        _laid_out(own, True), np.ascontiguousarray(mixed[:, 0, :, 0]), _laid_out(witness, True), None
    )
