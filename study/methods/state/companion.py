"""Multi-input controller form: transform, then overwrite the last row of each input's block.

Zeytinoglu (1981), section 2-3. O(n^3) per plant. Accuracy falls with the condition of the matrix L of
equation (2-5), whose powers of A reach only about n / m.
"""

from functools import partial

import numpy as np

from study.base.plants import Array
from study.linalg.dense.algebra import matmul, solve
from study.methods.interface import Gains, Method, Request
from study.methods.steps.controller_form import (
    Form,
    FormOptions,
    by_indices,
    model_matrix,
    to_controller_form,
)


def design(request: Request, options: FormOptions) -> Gains:
    return by_indices(request, options, partial(_for_indices, options=options))


def _for_indices(request: Request, indices: Array, options: FormOptions) -> Gains:
    form = to_controller_form(request.plants.A, request.plants.B, indices)  # z = T x, by (2-5) to (2-8).
    model = model_matrix(request, indices, options)  # The closed loop that is wanted in z, (2-15).
    K = matmul(matching_gain(form, model), form.T)  # From z back to x, (2-20).
    return form.answer(K, model)


def matching_gain(form: Form, model: Array) -> Array:
    """Equation (2-18): the gain on z that turns the last row of each block into the model's."""
    K = np.zeros(form.B.mT.shape)
    K[:, form.inputs] = solve(form.B[:, form.ends][:, :, form.inputs], (form.A - model)[:, form.ends])
    return K


METHOD = Method(
    design,
    "Multi-input controller form, closed to companion matrices (Zeytinoglu 1981)",
    FormOptions,
    cost=2.0,
    exact=True,
)
