"""The time that a method takes for one design."""

import json

import numpy as np
import xarray as xr

from study.base.errors import StudyError
from study.base.plants import Array

TIME_NOTE = (
    "Times are means, without the metrics, and depend on the machine. Built-in methods are compiled and "
    "work on many plants at once, while functions, SciPy and SLICOT are called from Python for each plant."
)


def is_timed(ds: xr.Dataset) -> bool:
    return (
        "design_seconds" in ds and json.loads(ds.attrs.get("config", "{}")).get("plants") == ds.sizes["plant"]
    )


def milliseconds(ds: xr.Dataset, summary: xr.Dataset) -> Array:
    """Over (case, algorithm), for each counted design. NaN for imported gains and fixed controllers."""
    if not is_timed(ds):
        raise StudyError("times: need design_seconds and all the plants, since it is a sum over them")
    seconds = ds["design_seconds"].variable.set_dims(dict(summary["counted"].sizes)).values
    counted = summary["counted"].values
    return np.where((seconds > 0) & (counted > 0), 1e3 * seconds / np.maximum(counted, 1), np.nan)
