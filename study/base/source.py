"""Fingerprints of the code that computes, for the kernel cache and for a store's record of its origin."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_COMPUTING = ("base", "linalg", "plants", "methods", "problems", "metrics", "design")
# Parsing the files instead would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +(\S+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def _path(module: str) -> Path:
    stem = _PACKAGE.joinpath(*module.split(".")[1:])
    return stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _module(path: Path) -> str:
    parts = (_PACKAGE.name, *path.relative_to(_PACKAGE).with_suffix("").parts)
    return ".".join(parts).removesuffix(".__init__")


# Read once, at the start, because an upgrade may replace the files while this process runs the old code.
_SOURCES = {_module(path): _read(path) for layer in _COMPUTING for path in (_PACKAGE / layer).rglob("*.py")}


def _digest(modules: Iterable[str]) -> str:
    return sha256(repr([(name, _SOURCES[name]) for name in sorted(modules)]).encode()).hexdigest()[:16]


@cache
def fingerprint() -> str:
    """Tells apart two states of the code that have the same version number."""
    return _digest(_SOURCES)


@cache
def _imports(module: str) -> set[str]:
    package = module if _path(module).stem == "__init__" else module.rpartition(".")[0]

    def named() -> Iterator[str]:
        for origin, names in _IMPORT.findall(_SOURCES[module]):
            prefix = f"{resolve_name(origin, package)}." if origin else ""
            yield prefix[:-1]
            yield from (prefix + name for name in re.findall(r"[\w.]+", names))

    return set(named()) & _SOURCES.keys()


@cache
def digest_with_imports(module: str) -> str | None:
    """Fingerprint a module with all that it builds on. None if it is not certain which code is loaded."""
    if not _SOURCES.get(module):
        return None
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return _digest(found) if all(_read(_path(name)) == _SOURCES[name] for name in found) else None
