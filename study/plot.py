"""Figures for a paper. Each function takes results, or a selection of them, and returns a matplotlib Figure.

The figures belong to no window and to no global state; save them with `savefig`.
With `ax=`, a plot of one panel is drawn into your own axes. `names=` maps labels, metrics and coordinates to
what is shown in their place, where text between dollar signs is mathematics.
"""

from study.analysis.plot.boxes import distributions
from study.analysis.plot.curves import against, against_n
from study.analysis.plot.profile_curves import profiles
from study.analysis.plot.scatter import eigvals_error, gain_robustness
from study.analysis.plot.shares import status_shares

__all__ = [
    "against",
    "against_n",
    "distributions",
    "eigvals_error",
    "gain_robustness",
    "profiles",
    "status_shares",
]
