"""How many poles each method assigned, and how often it reached its gain limit, over all cases."""

import math

import numpy as np
import xarray as xr


def gain_limited(summary: xr.Dataset) -> list[float]:
    """For each method, the share of its gains on all cases that reached the gain limit."""
    gains = (summary["counted"] - summary["count_failed"]).values
    hits = np.nansum(np.rint(summary["gain_limited_rate"].values * gains), axis=0)
    return [hit / total if total else math.nan for hit, total in zip(hits, gains.sum(axis=0), strict=True)]


def assigned(summary: xr.Dataset) -> list[str]:
    """For each method, the range of the number of poles that it assigned; empty if unknown."""
    lows, highs = (
        np.fmin.reduce(summary["assigned_min"].values),
        np.fmax.reduce(summary["assigned_max"].values),
    )
    return [
        "" if math.isnan(low) else f"{low:g}" if low == high else f"{low:g} to {high:g}"
        for low, high in zip(lows, highs, strict=True)
    ]
