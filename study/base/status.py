"""What became of a design."""

from enum import IntEnum

import numpy as np

from study.base.plants import Array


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
WITH_GAIN = (Status.OK, Status.INACCURATE, Status.UNSTABLE)


def has_gain(status: Array) -> Array:
    return (status >= Status.OK.value) & (status <= Status.UNSTABLE.value)


def count_statuses(status: Array) -> Array:
    """How many designs have each status, by its value."""
    return np.array([np.count_nonzero(status == each.value) for each in Status])
