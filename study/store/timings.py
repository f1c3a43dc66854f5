"""`design_seconds`, which only the run that holds the lock writes."""

from study.base.plants import Array
from study.store.backends import Folder
from study.store.chunks import blank, read_chunk, write_chunk
from study.store.layout import SECONDS_CHUNK

SECONDS = "design_seconds"


class Timings:
    """Seconds to add to those of earlier runs."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._unsaved: dict[tuple[int, int], Array] = {}

    def _chunk(self, case: int, algorithm: int) -> Array:
        index = case // SECONDS_CHUNK[0], algorithm // SECONDS_CHUNK[1]
        if index not in self._unsaved:
            old = read_chunk(self._folder, SECONDS, index, SECONDS_CHUNK)
            self._unsaved[index] = blank(SECONDS, SECONDS_CHUNK) if old is None else old.copy()
        return self._unsaved[index]

    def get(self, case: int, algorithm: int) -> float:
        return float(self._chunk(case, algorithm)[case % SECONDS_CHUNK[0], algorithm % SECONDS_CHUNK[1]])

    def add(self, case: int, algorithm: int, seconds: float) -> None:
        self._chunk(case, algorithm)[case % SECONDS_CHUNK[0], algorithm % SECONDS_CHUNK[1]] += seconds

    def save(self) -> None:
        for index, seconds in self._unsaved.items():
            write_chunk(self._folder, SECONDS, index, seconds)
        self._unsaved.clear()
