"""Finding the study that a run should do, in a config or an earlier store, and where its results go."""

import os
import re
import warnings

from study.base.errors import StudyError, located
from study.config import Study, bundled
from study.config.loading import Source, load
from study.store.backends import ROOT, Folder, Location, folder_at


def request(source: Source, out: Location | None, plants: int | None) -> tuple[Study, Location]:
    """The study and its store. With no `out`, a config goes to `<name>.zarr` and a store is resumed."""
    if isinstance(source, str | os.PathLike) and _names_store(os.fspath(source)):
        return load(_stored(folder_at(source)), plants=plants), source if out is None else out
    asked = load(source, plants=plants)
    return asked, _default_store(asked.name) if out is None else out


def _default_store(name: str) -> str:
    """A file name in the working folder, whatever the study is called."""
    parts = re.split(r"[/\\]" if os.name == "posix" else r'[/\\:*?"<>|]', name)
    plain = name if len(parts) == 1 else "_".join(part for part in parts if part.strip(".")) or "study"
    return f"{re.sub('^~', '_', plain)}.zarr"


def _names_store(name: str) -> bool:
    path = os.path.expanduser(name)
    if not name or name in bundled() or os.path.isfile(path):
        return False
    # `status` marks a store that has lost its root file, and should be told so.
    marked = any(os.path.exists(os.path.join(path, key)) for key in (ROOT, "status"))
    return marked or name.lower().startswith("s3:/") or name.rstrip("/").endswith(".zarr")


def _stored(folder: Folder) -> Study:
    # Imported late, so that a slip in a config is reported without waiting for zarr.
    from study.store.layout import other_versions, read_header

    header = read_header(folder, "give a config, or the folder that a run wrote")
    with located(f"{folder.name}: "):
        study = header.study()
        _require(study)
        # Reading a store takes a plug-in's options on trust; running it must not.
        study = load(study.to_dict())
    if changes := [phrase for phrases in other_versions(header, study).values() for phrase in phrases]:
        warnings.warn(
            f"{folder.name} was computed with {', '.join(changes)}; the numbers may differ", stacklevel=4
        )
    return study


def _require(study: Study) -> None:
    """Name all that is missing at once, so that one round of installing is enough."""
    if missing := [f'{kind} "{name}": {why}' for (kind, name), why in study.absent().items()]:
        raise StudyError(
            f"cannot be run from the store alone: {'. '.join(missing)}. "
            "To run the rest, edit the config that study config prints for this store"
        )
