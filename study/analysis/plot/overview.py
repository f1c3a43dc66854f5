"""The plot that suits a study when the user names no axis."""

import xarray as xr
from matplotlib.figure import Figure

from study.analysis.plot import boxes, curves, frame
from study.analysis.read.catalogue import dimension_of, output_feedback
from study.analysis.read.directions import metric_names
from study.analysis.read.layout import Panel, arranged
from study.analysis.read.short_labels import varying_coordinates
from study.analysis.read.studies import has_fixed_controller
from study.analysis.stats.summary import SUCCESS, UNSTABLE

# With more cases than this, a panel of boxes for each is harder to read than their medians side by side.
_MOST_BOX_PANELS = 8
# A series of this many points shows a trend, and is drawn even if most cases lie outside it.
_LONG_SERIES = 4


def default_metric(ds: xr.Dataset) -> str:
    """Return the metric or the rate that answers a study's first question."""
    if has_fixed_controller(ds).all():
        return UNSTABLE
    if all(output_feedback(ds)):  # Their pole error covers only the poles that each has assigned.
        return SUCCESS
    metrics = metric_names(ds)
    if "pole_error" in metrics:
        return "pole_error"
    return metrics[0] if metrics else SUCCESS


def default_ordinate(ds: xr.Dataset) -> str:
    """Return the metric for the vertical axis of a scatter plot. A fixed controller places no poles."""
    if has_fixed_controller(ds).all() and "stability_margin" in metric_names(ds):
        return "stability_margin"
    return "pole_error"


def default_axis(ds: xr.Dataset) -> str:
    """Return the best coordinate for the horizontal axis, or "case" if none varies along a series.

    A short series that leaves out half of the cases or more does not represent the study. Categories show
    no trend, so they are not worth leaving out any case of a study that fits in panels of boxes.
    """
    for x in varying_coordinates(ds):
        panels = _series_panels(ds, x)
        cases_shown = len(curves.cases_of(panels))
        is_category = ds[x].dtype.kind not in "iuf"
        if is_category and cases_shown < ds.sizes["case"] <= _MOST_BOX_PANELS:
            continue
        has_most_cases = 2 * cases_shown > ds.sizes["case"]
        if has_most_cases or any(len(panel.values) >= _LONG_SERIES for panel in panels):
            return x
    return "case"


def _series_panels(ds: xr.Dataset, x: str) -> list[Panel]:
    """Return the panels along `x` that have more than one point."""
    return [panel for panel in arranged(ds, x) if len(panel.values) > 1]


def map_axis(ds: xr.Dataset, y: str) -> str:
    """Return the other axis of a map against `y`: n, unless the cases vary only in something else."""
    varying = [name for name in varying_coordinates(ds) if name != y and dimension_of(ds, name) == "case"]
    if not varying or "n" in varying:
        return "n"
    return varying[0]


def overview(ds: xr.Dataset, metric: str, statistic: str, names: frame.Names) -> Figure:
    """Draw a metric against the default axis or, if nothing varies, its distribution in each case.

    A case that is in no series along that axis is left out, since its panel would hold a single point.
    """
    x = default_axis(ds)
    if x == "case":
        has_boxes = metric in metric_names(ds) and statistic == "median"
        if has_boxes and ds.sizes["case"] <= _MOST_BOX_PANELS:
            return boxes.distributions(ds, metric, names=names)
        return curves.against(ds, x, metric, statistic, names=names)

    cases = curves.cases_of(_series_panels(ds, x))
    notes = []
    if len(cases) < ds.sizes["case"]:
        notes.append(f"Cases in no series along {x} are left out ({ds.sizes['case'] - len(cases)}).")
    return curves.plot(frame.Sheet(ds.isel(case=cases), names=names), x, metric, statistic, notes)
