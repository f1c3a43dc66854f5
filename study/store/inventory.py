"""Which files a store had when a run last ended well. Without it a lost `status` would pass for pending."""

import json
from collections.abc import Callable

from study.store.backends import Folder
from study.store.chunks import DamagedChunk, chunk_indices, pack, unpack

INVENTORY = "status/inventory"
# The presence of every other file follows from these.
_VARIABLES = ("status", "design_seconds")


def write_inventory(folder: Folder, without: Callable[[int, int], bool] | None = None) -> None:
    """Add the files that are there now. One that has gone stays listed, so that its loss still shows.

    `without` takes a case and an algorithm, and says whether their files are about to be removed.
    """
    listed = read_inventory(folder, lenient=True)
    for variable in _VARIABLES:
        listed[variable].update(chunk_indices(folder, variable))
    if without:
        listed["status"] = {cell for cell in listed["status"] if not without(*cell[:2])}
    text = json.dumps({variable: sorted(listed[variable]) for variable in _VARIABLES})
    folder.write(INVENTORY, *pack(text.encode()))


def read_inventory(folder: Folder, lenient: bool = False) -> dict[str, set[tuple[int, ...]]]:
    """The chunk indices by variable. If `lenient`, a damaged inventory reads as an empty one."""
    data = folder.read(INVENTORY)
    try:
        listed = {} if data is None else json.loads(unpack(folder, INVENTORY, data))
    except DamagedChunk:
        if not lenient:
            raise
        listed = {}
    return {variable: set(map(tuple, listed.get(variable, ()))) for variable in _VARIABLES}
