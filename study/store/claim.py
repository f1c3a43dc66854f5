"""Taking a store for one run: refuse other data, lock it, then make it or extend it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import prod

from study.base.errors import RunError, StudyError
from study.config import Study
from study.design.block import design_cost, gain_shape
from study.store.chunks import Grid
from study.store.extension import extend
from study.store.folder import Folder, Location
from study.store.inventory import write_inventory
from study.store.layout import Header, attributes_of, read_header, write_header
from study.store.results import Results

# Below this, opening files costs too much beside the fastest designs. It holds for a small study too,
# which may be extended, and whose padding compresses to nothing.
SHORTEST_CHUNK = 2**14
# 2 MB a file: longer chunks would save few files and cost each worker memory.
LONGEST_CHUNK = 2**18
# Chunks grow past the shortest only while a case has this many to share among the workers,
CHUNKS_PER_CASE = 256
# and while one task can compute a chunk of the dearest case.
CHUNK_SECONDS = 8.0
# Kept gains can be far larger than the metrics, and a worker holds a chunk of them for all methods.
GAIN_CHUNK_BYTES = 2**26


@contextmanager
def claim(location: Location, asked: Study) -> Iterator[tuple[Study, Results]]:
    """Lock a store with room for `asked`. Gives all that it then holds, and the means to write."""
    folder = Folder.at(location)
    _existing(folder)  # The lock is a file, and must not be put among other data.
    with folder.locked() as owned:
        old = _existing(owned)
        study = extend(old.study(), asked, owned.name) if old else asked
        grid = _grid(study, old)
        header = Header(attributes_of(study, old), len(study.cases), grid, _largest_gain(study))
        if header != old:
            write_header(owned, study, header)
        yield study, Results(owned, grid)
        # The results are complete without it, and the next run tries again.
        with suppress(RunError):
            write_inventory(owned)


def preview(location: Location, asked: Study) -> tuple[Study, Results]:
    """What `claim` would give or refuse, but with nothing locked, made or writable."""
    folder = Folder.at(location)
    old = _existing(folder)
    study = extend(old.study(), asked, folder.name) if old else asked
    return study, Results(folder, _grid(study, old))


def _grid(study: Study, old: Header | None) -> Grid:
    if old:
        return replace(old.grid, plants=study.plants)
    shape = _largest_gain(study)
    return Grid(study.plants, chunk_length(study), (shape[0], shape[1]) if shape else (1, 1))


def chunk_length(study: Study) -> int:
    """Plants per chunk for a new store: a power of two. No result depends on it."""
    cost = max(sum(design_cost(case, c, study.protocol) for c in study.contenders) for case in study.cases)
    length = max(SHORTEST_CHUNK, min(LONGEST_CHUNK, study.plants / CHUNKS_PER_CASE, CHUNK_SECONDS / cost))
    if shape := _largest_gain(study):
        length = max(1, min(length, GAIN_CHUNK_BYTES / (8 * prod(shape) * len(study.contenders))))
    return 1 << int(length).bit_length() - 1


def _existing(folder: Folder) -> Header | None:
    fix = "nothing was changed; choose another with --out"
    try:
        return None if folder.is_vacant() else read_header(folder, fix)
    except OSError as error:
        raise StudyError(f"{folder.name}: cannot be read: {error.strerror}; {fix}") from None


def _largest_gain(study: Study) -> tuple[int, ...]:
    if not study.protocol.keep_gains:
        return ()
    shapes = [gain_shape(case, contender) for case in study.cases for contender in study.contenders]
    return tuple(map(max, zip(*shapes, strict=True)))
