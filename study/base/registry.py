"""Names for methods, families, patterns and metrics, each imported on first use."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Generic, TypeVar

from study.base.errors import StudyError, unknown

T = TypeVar("T")


class Registry(Generic[T]):
    """Our own entries, as "module:attribute", then those of the entry-point group `polestudy.<group>`."""

    def __init__(self, group: str, own: Mapping[str, str]) -> None:
        self.group = group
        self.own = dict(own)
        self._loaded: dict[str, T] = {}

    @cached_property
    def _plugged_in(self) -> dict[str, str]:
        points = sorted(entry_points(group=f"polestudy.{self.group}"), key=lambda point: point.name)
        return {point.name: point.value for point in points if point.name not in self.own}

    def __iter__(self) -> Iterator[str]:
        yield from self.own
        yield from self._plugged_in

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and (name in self.own or name in self._plugged_in)

    def __getitem__(self, name: str) -> T:
        if name not in self:
            raise StudyError(unknown(name, self))
        if name not in self._loaded:
            self._loaded[name] = resolve_name(self.own.get(name) or self._plugged_in[name])
        return self._loaded[name]
