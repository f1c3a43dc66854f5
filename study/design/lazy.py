"""A dict whose values are computed one by one, when they are first read."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

_UNKNOWN = object()


def _after_all(name: str) -> Callable[..., Any]:
    def method(self: "LazyDict", *arguments: Any) -> Any:
        for each in (self, *arguments):
            for key in each if isinstance(each, LazyDict) else ():
                each[key]
        return getattr(dict, name)(self, *arguments)

    return method


class LazyDict(dict[str, Any]):
    """It is a real dict, so that json and pandas take it."""

    def __init__(self, keys: Iterable[str], compute: Callable[[str], Any]) -> None:
        super().__init__(dict.fromkeys(keys, _UNKNOWN))
        self._compute = compute

    def __getitem__(self, key: str) -> Any:
        if super().__getitem__(key) is _UNKNOWN:
            self[key] = self._compute(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (this is `get`)

    def __iter__(
        self,
    ) -> Iterator[str]:  # With its own, `dict(self)` and `**self` read through `__getitem__`.
        return super().__iter__()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.copy(),)


for _name in [
    "items",
    "values",
    "copy",
    "pop",
    "popitem",
    "setdefault",
    "__repr__",
    "__eq__",
    "__ne__",
    "__or__",
    "__ror__",
]:
    setattr(LazyDict, _name, _after_all(_name))
