"""Measures of a closed loop: one file per kind."""

from study.base.registry import Registry
from study.metrics.interface import Metric

METRICS: Registry[Metric] = Registry(
    "metrics",
    {
        "pole_error": "study.metrics.poles:POLE_ERROR",
        "n_assigned": "study.metrics.poles:N_ASSIGNED",
        "cond_eigenvectors": "study.metrics.conditioning:COND_EIGENVECTORS",
        "cond_frobenius": "study.metrics.conditioning:COND_FROBENIUS",
        "cond_transform": "study.metrics.conditioning:COND_TRANSFORM",
        "gain_norm_2": "study.metrics.gain:GAIN_NORM_2",
        "gain_norm_fro": "study.metrics.gain:GAIN_NORM_FRO",
        "stability_margin": "study.metrics.poles:STABILITY_MARGIN",
        "pole_error_eig": "study.metrics.poles:POLE_ERROR_EIG",
        "stability_radius": "study.metrics.robustness:STABILITY_RADIUS",
        "sensitivity_peak": "study.metrics.robustness:SENSITIVITY_PEAK",
        "disk_margin": "study.metrics.disk:DISK_MARGIN",
        "pole_drift": "study.metrics.perturbation:POLE_DRIFT",
        "fragility": "study.metrics.perturbation:FRAGILITY",
        "control_energy": "study.metrics.energy:CONTROL_ENERGY",
    },
    adapter="study.metrics.function:from_plug_in",
)

_CORE = (
    "pole_error",
    "n_assigned",
    "cond_eigenvectors",
    "cond_frobenius",
    "cond_transform",
    "gain_norm_2",
    "gain_norm_fro",
    "stability_margin",
)
SETS: dict[str, tuple[str, ...]] = {
    "core": _CORE,
    "standard": (*_CORE, "pole_error_eig", "stability_radius", "sensitivity_peak"),
    "all": tuple(METRICS.own),
}
