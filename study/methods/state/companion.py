"""Multi-input controller form: transform, then overwrite the last row of each input's block.

Zeytinoglu (1981), section 2-3. O(n^3) per plant. Accuracy falls with the condition of the matrix L of
equation (2-5), whose powers of A reach only about n / m.
"""

from study.methods.interface import Gains, Method, Request
from study.methods.steps.controller_form import FormOptions, in_controller_form, matching_gain


def design(request: Request, options: FormOptions) -> Gains:
    return in_controller_form(request, options, matching_gain)


METHOD = Method(
    design,
    "Multi-input controller form, closed to companion matrices (Zeytinoglu 1981)",
    FormOptions,
    cost=2.0,
)
