"""What became of a design."""

from enum import IntEnum


class Status(IntEnum):
    """The values are written to stores, so they never change."""

    PENDING = 0
    OK = 1
    INACCURATE = 2
    UNSTABLE = 3
    UNCONTROLLABLE = 4
    NOT_APPLICABLE = 5
    FAILED = 6

    @property
    def word(self) -> str:
        return self.name.lower()


WORDS = tuple(status.word for status in Status)
