"""A metric against the number of states."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from study.analysis.plot import frame
from study.analysis.plot.scale import Scale
from study.analysis.plot.style import styles
from study.analysis.read.catalogue import Series, series
from study.analysis.stats.summary import LEVELS, summarize
from study.base.errors import StudyError, unknown
from study.metrics import label_of

SUCCESS = "success_rate"
_MOST_TICKS = 8


def against_n(ds: xr.Dataset, metric: str = "pole_error", statistic: str = "median") -> Figure:
    """A quantile of `metric` against n, with its 95% interval as a band.

    Cases that differ only in n share a panel; no cases are pooled. `statistic` is "median", "tail95" or
    "tail99". The metric "success_rate" draws the share of designs that are ok.
    """
    ds = frame.checked(ds)
    if statistic not in LEVELS:
        raise StudyError(f"statistic: {unknown(statistic, LEVELS)}")
    if "n" not in ds.coords:
        raise StudyError('the dataset has no coordinate "n"; keep it when you select')
    groups = series(ds)
    frame.require_room(len(groups))
    return draw(ds, summarize(ds, [] if metric == SUCCESS else [metric]), groups, metric, statistic)


def draw(
    ds: xr.Dataset, summary: xr.Dataset, groups: Sequence[Series], metric: str, statistic: str = "median"
) -> Figure:
    name = SUCCESS if metric == SUCCESS else f"{metric}_{statistic}"
    estimates = np.array([summary[name + suffix].values for suffix in ("", "_low", "_high")])
    looks, what = styles(ds), "success rate" if metric == SUCCESS else label_of(metric)
    figure, panels = frame.panels([group.title for group in groups])
    shown = np.zeros(len(looks), bool)
    for axes, group in zip(panels, groups, strict=True):
        values = estimates[:, group.positions]
        if metric == SUCCESS:
            axes.set_ylim(-0.04, 1.04)
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            frame.label(axes, "states n", what)
        else:
            scale = Scale(values)
            scale.apply(axes, "y")
            values = scale.place(values)
            level = "median" if statistic == "median" else f"{LEVELS[statistic]:.0%} tail"
            frame.label(axes, "states n", f"{what}, {level}")
        present = ~np.isnan(values[0]).all(axis=0)
        shown |= present
        for index in np.flatnonzero(present):
            look, (middle, low, high) = looks[index], values[:, :, index]
            # An unbounded interval is left to its line: as a band it would cover the whole panel.
            bounded = np.isfinite(estimates[:, group.positions, index]).all(axis=0)
            axes.fill_between(group.sizes, low, high, bounded, color=look.colour, alpha=0.16, linewidth=0)
            # A band has no width at a point without neighbours.
            axes.vlines(group.sizes, low, high, color=look.colour, alpha=0.5, linewidth=0.7)
            axes.plot(group.sizes, middle, label=look.label, **look.line())
        if not present.any():
            frame.say_empty(axes)
        if len(group.sizes) <= _MOST_TICKS:
            axes.set_xticks(group.sizes)
        else:
            axes.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True))
    notes = ["Bands and bars: 95% intervals."]
    drawn = summary.isel(case=[position for group in groups for position in group.positions])
    failed = int(drawn["count_failed"].sum())
    if failed and metric != SUCCESS:
        notes.append(f"Failed designs ({failed:,}) rank worst.")
    keys = frame.method_keys([look for look, seen in zip(looks, shown, strict=True) if seen])
    return frame.finish(
        figure, drawn, bool(drawn["count_pending"].any()), notes + frame.absent(ds, shown), keys
    )
