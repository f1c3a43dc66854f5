"""Which of the two studies a case is: a design for each plant, or one controller for them all."""

import numpy as np
import xarray as xr

from study.analysis.read.catalogue import along, configured, labels
from study.base.errors import some_cases
from study.base.plants import Mask

OWN_DESIGNS = "Each plant has a design of its own."
ONE_CONTROLLER = "each method has one controller, designed for the nominal plant, and ok means a stable loop"


def has_fixed_controller(ds: xr.Dataset) -> Mask:
    """For each case."""
    is_ours = "nominal" in ds.coords and ds["nominal"].attrs.get("option_of") == "case"
    return np.array(along(ds, "nominal", "case")) == 1 if is_ours else np.zeros(ds.sizes["case"], bool)


def which_study(ds: xr.Dataset) -> str:
    """A sentence or two, for the notes of a table."""
    if "which_study" in ds.attrs:  # Pooling has replaced the cases.
        return str(ds.attrs["which_study"])
    fixed, names, cases = has_fixed_controller(ds), np.array(labels(ds, "case")), configured(ds, "cases")
    if fixed.all() and fixed.size:
        return f"{ONE_CONTROLLER.capitalize()}."
    text = OWN_DESIGNS
    if fixed.any():
        text = f"In {some_cases(names[fixed].tolist())}, {ONE_CONTROLLER}. Elsewhere, {OWN_DESIGNS.lower()}"
    if uncertain := [name for name in names[~fixed].tolist() if cases.get(name, {}).get("uncertainty")]:
        text += (
            f" So the uncertainty of {some_cases(uncertain)} does not test robustness; to try one"
            " controller on all the plants, set nominal in the case."
        )
    return text
