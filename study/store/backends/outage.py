"""Waiting for a storage service that has stopped answering. All threads of a process share one wait."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf

from study.base.errors import RunError

# Five minutes, and the time that a service takes to come up.
PATIENCE_SECONDS = 330.0
RETRY_SECONDS = 1.0
# A failure this long after the last one begins another outage. It exceeds a request's time-outs.
FORGET_SECONDS = 60.0


class Unreachable(RunError):
    """The service does not answer, or says that it cannot serve."""


@dataclass
class _Outage:
    began: float
    seen: float
    hopeless: bool = False


_lock = threading.Lock()
_outages: dict[str, _Outage] = {}
_answered: dict[str, float] = {}
_recovered: dict[str, float] = {}
_listeners: list[Callable[[str], None]] = []


def _say(message: str) -> None:
    for listener in list(_listeners) or [lambda text: print(text, file=sys.stderr, flush=True)]:
        listener(message)


@contextmanager
def announced_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Tell `listener`, from whichever thread notices, and not standard error."""
    with _lock:
        for service in [service for service, outage in _outages.items() if outage.hopeless]:
            del _outages[service]
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def note_answer(service: str) -> None:
    with _lock:
        _answered[service], outage = time.monotonic(), _outages.pop(service, None)
        if outage:
            _recovered[service] = time.monotonic()
    if outage and not outage.hopeless:
        _say("S3 answers again.")


def has_answered(service: str) -> bool:
    """Whether the service worked lately, which rules out a wrong address."""
    return time.monotonic() - _answered.get(service, -inf) < PATIENCE_SECONDS


def note_failure(service: str) -> bool:
    """Gives whether it is worth trying again."""
    now = time.monotonic()
    with _lock:
        new = service not in _outages or now - _outages[service].seen > FORGET_SECONDS
        outage = _outages[service] = _Outage(now, now) if new else _outages[service]
        outage.seen = now
        outage.hopeless |= now - outage.began > PATIENCE_SECONDS
    if new:
        _say(
            f"S3 does not answer. Waiting up to {PATIENCE_SECONDS // 60:.0f} minutes for it; nothing is lost."
        )
    return not outage.hopeless


def is_waiting() -> bool:
    return any(time.monotonic() - outage.seen < FORGET_SECONDS for outage in list(_outages.values()))


def seconds_since_outage() -> float:
    return time.monotonic() - max(_recovered.values(), default=-inf)


def stop_waiting() -> None:
    """After Ctrl-C, neither other threads nor the code that cleans up should go on waiting."""
    with _lock:
        for outage in _outages.values():
            outage.hopeless = True


@contextmanager
def interruptible() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        stop_waiting()
        raise
