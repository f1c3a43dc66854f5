"""Which method wins each case, plant by plant, and whether that is sure."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from study.analysis.read.side_by_side import ties
from study.analysis.stats.ranking import rank
from study.base.plants import Array


class Winners(NamedTuple):
    method: Array
    """For each case, the position of the only method in first place, or -1."""
    sure: Array
    """Whether its 95% interval is clear of every other method's."""


def winners(ds: xr.Dataset, summary: xr.Dataset, methods: list[int], metric: str) -> Winners:
    """Among `methods`, by mean rank on their shared plants, or for "success_rate" by that rate."""
    if metric == "success_rate":
        loss, high, low = (-summary[metric + end].values[:, methods] for end in ("", "_low", "_high"))
    else:
        ranks = rank(ds.isel(algorithm=methods), metric)
        loss, low, high = (ranks["mean_rank" + end].values for end in ("", "_low", "_high"))
    first = leading(loss)
    alone = first.sum(axis=1) == 1
    overlaps = ~first & (low <= np.where(first, high, -np.inf).max(axis=1, keepdims=True))
    return Winners(
        np.where(alone, np.array(methods)[first.argmax(axis=1)], -1), alone & ~overlaps.any(axis=1)
    )


def leading(loss: Array, metric: str | None = None) -> Array:
    """Where the least of each row stands, with all that tie with it. Nobody leads a row in which all tie."""
    least = np.fmin.reduce(loss, axis=1, keepdims=True)
    first = ties(loss, least, metric) if metric else loss == least
    return np.asarray(first & (~first & ~np.isnan(loss)).any(axis=1, keepdims=True))
