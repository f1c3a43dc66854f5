"""`design_seconds`, which only the run that holds the lock writes."""

from study.base.plants import Array
from study.store.chunks import blank, read_chunk, write_chunk
from study.store.folder import Folder
from study.store.layout import SECONDS_CHUNK

VARIABLE = "design_seconds"


class Timings:
    """Seconds to add to those of earlier runs."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._unsaved: dict[tuple[int, int], Array] = {}

    def add(self, case: int, algorithm: int, seconds: float) -> None:
        (i, row), (j, column) = divmod(case, SECONDS_CHUNK[0]), divmod(algorithm, SECONDS_CHUNK[1])
        if (i, j) not in self._unsaved:
            old = read_chunk(self._folder, VARIABLE, (i, j), SECONDS_CHUNK)
            self._unsaved[i, j] = blank(VARIABLE, SECONDS_CHUNK) if old is None else old.copy()
        self._unsaved[i, j][row, column] += seconds

    def save(self) -> None:
        for index, seconds in self._unsaved.items():
            write_chunk(self._folder, VARIABLE, index, seconds)
        self._unsaved.clear()
