"""Monte Carlo comparison of pole-placement methods."""

from importlib import import_module
from typing import Any

# Names load on first use, so that `study --help` does not pay for numba, xarray and Dask.
_PUBLIC = {
    "AccuracyWarning": "study.base.errors",
    "Design": "study.design.result",
    "StudyError": "study.base.errors",
    "compare": "study.analysis.stats.comparison",
    "compensator": "study.design.place",
    "controller_form": "study.design.structure",
    "follow_model": "study.design.following",
    "integral_action": "study.design.place",
    "observer": "study.design.place",
    "open_results": "study.store",
    "place": "study.design.place",
    "profiles": "study.analysis.stats.profiles",
    "rank": "study.analysis.stats.ranking",
    "replay": "study.engine.replay",
    "run": "study.engine.run",
    "summarize": "study.analysis.stats.summary",
}
__all__ = sorted([*_PUBLIC, "plot"])


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("polestudy")
    if name == "plot":
        return import_module("study.plot")
    if name not in _PUBLIC:
        raise AttributeError(f"module 'study' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_PUBLIC[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
