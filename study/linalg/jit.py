"""How kernels are compiled and cached. Never with `fastmath`: it would reorder double-double arithmetic."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Division by zero gives infinity, as in NumPy, so that one singular plant cannot stop its stack.
_SETTINGS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"^from study\.linalg\.(\w+) import", re.MULTILINE)


@cache
def _digest(source: Path) -> str:
    """Fingerprint a source file together with every file of this package that it builds on."""
    text = source.read_text(encoding="utf-8")
    imported = [_digest(Path(__file__).with_name(f"{name}.py")) for name in _IMPORT.findall(text)]
    return hashlib.sha256("".join([text, *imported]).encode()).hexdigest()


class _Cache(FunctionCache):
    """numba watches only a kernel's own file, and would keep stale code when a routine it calls changes."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _digest(Path(self._py_func.__code__.co_filename)))


def kernel(function: F) -> F:
    """Compile on first call, and keep the machine code on disk."""
    compiled: Any = numba.njit(nogil=True, **_SETTINGS)(function)
    with suppress(RuntimeError, OSError):  # With no writable folder, each process compiles for itself.
        compiled._cache = _Cache(function)
    return cast(F, compiled)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.flags.carray:
        return np.array(value, order="C")
    return value


def stacked(function: F) -> F:
    """A kernel for Python to call. It gets its arrays contiguous and writable, so it compiles only once."""
    compiled = kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_plain, arguments))

    return cast(F, call)


def routine(function: F) -> F:
    """A function for kernels to call."""
    return cast(F, register_jitable(**_SETTINGS)(function))


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self.pending = [callback]

    def on_start(self, _: event.Event) -> None:
        if self.pending:
            self.pending.pop()()

    def on_end(self, _: event.Event) -> None:
        return


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call `callback` once if a kernel has to be compiled, as opposed to loaded from the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(callback)):
        yield
