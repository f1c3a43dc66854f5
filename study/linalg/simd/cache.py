"""Machine code on disk: one self-checking file for each kernel, source, signature and processor.

numba's own cache watches only a kernel's own file, raises on a damaged entry, and keeps an index that can
point at the code of an earlier source. Here a file's name says all that its content depends on.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from study.base.files import drafted

SUFFIX = ".kernel"
_SEAL_BYTES = 32


class KernelCache(FunctionCache):
    """Any fault in reading is a miss and any in writing is ignored, since compiling again is always right."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        """`source` is a fingerprint of the function's module and of all that it imports."""
        super().__init__(function)
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._source = source

    def _file(self, signature: Any, codegen: Any) -> Path:
        bounds_checked = bool(getattr(numba.config, "BOUNDSCHECK", False))
        compiler = (numba.__version__, llvmlite.__version__, self._impl.filename_base, bounds_checked)
        variant = sha256(repr((self._index_key(signature, codegen), compiler)).encode()).hexdigest()[:24]
        return Path(self.cache_path, f"{self._stem}-{self._source}-{variant}{SUFFIX}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        file = self._file(signature, context.codegen())
        with suppress(Exception):
            data = file.read_bytes()
            seal, payload = data[:_SEAL_BYTES], data[_SEAL_BYTES:]
            if seal == _seal(file, payload):
                return self._impl.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        file, payload = self._file(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            with drafted(file) as draft:
                draft.write_bytes(_seal(file, payload) + payload)
            for other in file.parent.glob(f"{self._stem}-*{SUFFIX}"):
                if f"-{self._source}-" not in other.name:
                    other.unlink()


def _seal(file: Path, payload: bytes) -> bytes:
    return sha256(file.name.encode() + payload).digest()
