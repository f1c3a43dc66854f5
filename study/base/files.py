"""Writing a file so that a reader sees the old content or the new, never a mixture."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows refuses to replace a file that a reader has open. Readers of a chunk hold it for milliseconds.
BUSY_SECONDS = 5.0
RETRY_SECONDS = 0.01


def replace_file(draft: str | Path, target: str | Path) -> None:
    deadline = time.monotonic() + BUSY_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(RETRY_SECONDS)
    return os.replace(draft, target)


@contextmanager
def drafted(target: Path) -> Iterator[Path]:
    """A path beside `target`. The file written there takes its place if all goes well, or else is removed."""
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield draft
        replace_file(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
