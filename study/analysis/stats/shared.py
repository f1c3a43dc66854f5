"""Putting methods that got different plants on an equal footing."""

import numpy as np
import xarray as xr

from study.analysis.read.samples import COUNTED, as_paired
from study.analysis.stats.summary import summarize
from study.base.names import DIMS
from study.base.status import Status


def on_shared_plants(ds: xr.Dataset) -> xr.Dataset:
    """Leave out, in each case, the plants on which one of its methods does not count.

    A method that counts on no plant of a case takes none away from the others.
    """
    counted = summarize(as_paired(ds), [])["counted"].values
    if np.isin(counted, (0, ds.sizes["plant"])).all():
        return ds
    status = ds["status"]
    shared = (status.isin([each.value for each in COUNTED]) | xr.Variable(DIMS[:2], counted == 0)).all(
        "algorithm"
    )
    return ds.assign(
        status=status.where(shared | (status == Status.PENDING.value), Status.NOT_APPLICABLE.value)
    )


def unequal_plants(summary: xr.Dataset) -> list[str]:
    """A note for statistics that are set side by side, if they are not all over equally many plants."""
    counted = summary["counted"].transpose("case", ...).values
    fewer = ((counted > 0) & (counted < counted.max(axis=1, keepdims=True, initial=0))).any(axis=0)
    if not fewer.any():
        return []
    return [f"Not on the same plants: fewer count for {', '.join(summary['algorithm'].values[fewer])}."]
