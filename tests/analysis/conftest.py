import numpy as np
import pytest
import xarray as xr

DIMS = ("case", "algorithm", "plant")


@pytest.fixture
def results():
    """Build a dataset from nested lists; a metric named `margin` is one where larger wins."""

    def build(status, cases=None, methods=None, feedback=None, gain_limited=None, **metrics):
        status = np.array(status, np.int8, ndmin=3)
        variables = {"status": (DIMS, status)}
        if gain_limited is not None:
            variables["gain_limited"] = (DIMS, np.array(gain_limited, ndmin=3))
        for name, values in metrics.items():
            attrs = {"long_name": name, "better": "larger" if name in ("margin", "n_assigned") else "smaller"}
            variables[name] = (DIMS, np.array(values, float, ndmin=3), attrs)
        coords = {
            "case": cases or [f"case{i}" for i in range(status.shape[0])],
            "algorithm": methods or [f"method{i}" for i in range(status.shape[1])],
            "feedback": ("algorithm", feedback or ["state"] * status.shape[1]),
        }
        return xr.Dataset(variables, coords)

    return build
