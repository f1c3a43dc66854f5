"""The errors and warnings that users see."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_CASES_NAMED = 3


class StudyError(ValueError):
    """Bad input, or a request that no gain can meet. The message names the cause."""


class CodeError(StudyError):
    """A user's own code raised an error, which is this one's `__cause__`."""


class RunError(RuntimeError):
    """A fault at run time, such as a lost scheduler or a full disk."""


class AccuracyWarning(UserWarning):
    """A gain was found, but it misses its targets or leaves the loop unstable."""


def unknown(name: object, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not among `known`, with the nearest one if any is near."""
    names = list(known)
    nearest = get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f'unknown "{name}"; did you mean "{nearest[0]}"?'
    return f'unknown "{name}"; ' + (f"choose from {', '.join(names)}" if names else "none is accepted here")


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix`, a file or a key, before the message of any StudyError raised inside."""
    try:
        yield
    except StudyError as error:
        raise type(error)(f"{prefix}{error}") from error.__cause__


def some_cases(labels: Collection[str]) -> str:
    """The first few, and how many more there are."""
    more = len(labels) - _CASES_NAMED
    return ", ".join(list(labels)[:_CASES_NAMED]) + (f" and {more:,} more cases" if more > 0 else "")
