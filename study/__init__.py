"""Monte Carlo comparison of pole-placement methods."""

from importlib import import_module
from typing import Any

import lazy_loader

# The names in __init__.pyi load on first use, so that `study --help` does not wait for numba and Dask.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    return import_module("importlib.metadata").version("polestudy") if name == "__version__" else _load(name)
