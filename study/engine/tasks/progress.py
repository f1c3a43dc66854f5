"""Listeners, which are told of a run's progress."""

import sys
import time


class Listener:
    """Hears from a run, in the thread that called it. This one is silent; override what you need."""

    def start(self, done: int, total: int) -> None:
        """The store already holds `done` of the `total` designs asked for. Called before any work."""

    def notice(self, message: str) -> None:
        """A sentence that explains a wait, such as compilation. One about S3 may come from any thread."""

    def advance(self, done: int, total: int) -> None:
        """`done` designs have been computed, those that `start` counted among them."""

    def finish(self) -> None:
        """The work is over, complete or not. Called after each `start`: a run that adds metrics has two."""


class TextListener(Listener):
    """Plain lines on standard error, which suit a script, a log file and a notebook alike."""

    SECONDS_BETWEEN_LINES = 5.0

    def start(self, done: int, total: int) -> None:
        self._printed = time.monotonic()

    def notice(self, message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    def advance(self, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._printed >= self.SECONDS_BETWEEN_LINES:
            self._printed = time.monotonic()
            self.notice(f"{done:,} of {total:,} designs ({100 * done // total}%)")
