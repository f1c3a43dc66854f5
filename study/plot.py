"""Figures for a paper. Each function takes results, or a selection of them, and returns a matplotlib Figure.

The figures belong to no window and to no global state; save them with `savefig`.
"""

from study.analysis.plot.boxes import distributions
from study.analysis.plot.profile_curves import profiles
from study.analysis.plot.scatter import eigvals_error, gain_robustness
from study.analysis.plot.shares import status_shares
from study.analysis.plot.sizes import against_n

__all__ = ["against_n", "distributions", "eigvals_error", "gain_robustness", "profiles", "status_shares"]
