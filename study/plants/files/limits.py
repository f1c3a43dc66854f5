"""Limits on a plant file, so that the wrong file gets a quick refusal and not a full memory."""

from math import prod

from study.base.errors import StudyError

# Four indented 128 x 128 matrices with every digit take about 2 MB.
MAX_MEGABYTES = 16
MAX_UNPACKED_MEGABYTES = 64
MAX_ENTRIES = 512 * 512
MAX_ARRAYS = 65_536
MAX_DEPTH = 32


def check_entries(shape: tuple[int, ...]) -> None:
    if prod(max(size, 1) for size in shape) > MAX_ENTRIES:
        raise StudyError(f"is {' x '.join(map(str, shape))}; the limit is {MAX_ENTRIES:,} entries")


def check_unpacked(size: int, megabytes: int = MAX_UNPACKED_MEGABYTES) -> None:
    if size > megabytes * 2**20:
        raise StudyError(f"unpacks to more than the limit of {megabytes} MB; save only the plant's matrices")
