"""Designing in a process that may crash, to find the very plants that crash it.

A worker starts `python -m study.engine.sandbox` with `subprocess`, since a nanny's worker is a daemon and may
have no multiprocessing children. That process loads the kernels once and forks for each trial, so a crash
costs milliseconds. It never writes to the store, and it ends with its worker or when it has been idle.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from queue import Empty, SimpleQueue
from typing import IO

from study.base.errors import RunError
from study.design.block import Block, failed_block, join_blocks
from study.engine.task import Evaluation, Piece, Receipt, Task, evaluate, load_kernels, perform

# A plant is blamed only if it crashes this many fresh processes in a row, alone and with one method.
CONFIRMATIONS = 3
# Longer than the gap between two tasks; short enough to leave nothing behind on a shared cluster.
IDLE_SECONDS = 5.0
# The sandbox itself may have retired, or been killed from outside.
STARTS = 4

_idle: SimpleQueue["subprocess.Popen[bytes]"] = SimpleQueue()


def perform_guarded(task: Task) -> list[Receipt]:
    return perform(task, _ask_sandbox)


def _ask_sandbox(piece: Piece) -> Evaluation:
    for attempt in range(STARTS):
        try:
            process = _start() if attempt else _idle.get_nowait()
        except Empty:
            process = _start()
        assert process.stdin and process.stdout
        try:
            _send(piece, process.stdin)
            answer: Evaluation | str = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError), process:
                process.kill()
            continue
        _idle.put(process)
        if isinstance(answer, str):
            raise RunError(f"a task failed with {answer}; what is finished is kept: run again to resume")
        return answer
    raise RunError(f"a worker's helper process keeps exiting with status {process.returncode}; see its log")


def _start() -> "subprocess.Popen[bytes]":
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    threading.Thread(target=process.wait, daemon=True).start()  # Or it would retire as a zombie.
    return process


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve() -> None:
    # A method that prints must not garble the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while sys.platform == "win32" or wait([0], IDLE_SECONDS):
            piece = pickle.load(sys.stdin.buffer)
            try:
                _send(_isolate(piece), answers)
            except RunError as error:
                _send(str(error), answers)


def _isolate(piece: Piece) -> Evaluation:
    """Split what crashes, by method and then by halves. No value depends on how the plants are grouped."""
    count = piece.stop - piece.start
    alone = count == 1 and len(piece.contenders) <= 1
    for _ in range(CONFIRMATIONS if alone else 1):
        if found := _trial(piece):
            return found
    if alone:
        block = failed_block(piece.case, piece.contenders, piece.protocol)
        if piece.contenders:
            plant = _isolate(replace(piece, contenders=())).block
            block = replace(block, cond_controllability=plant.cond_controllability)
        return Evaluation(block, crashed=True)
    if len(piece.contenders) > 1:
        parts = [_isolate(replace(piece, contenders=(contender,))) for contender in piece.contenders]
        block = _side_by_side([part.block for part in parts])
    else:
        middle = piece.start + count // 2
        parts = [_isolate(replace(piece, stop=middle)), _isolate(replace(piece, start=middle))]
        block = join_blocks([part.block for part in parts])
    return Evaluation(block, sum(part.elapsed for part in parts), any(part.crashed for part in parts))


def _side_by_side(blocks: Sequence[Block]) -> Block:
    return Block(
        {label: values for block in blocks for label, values in block.values.items()},
        blocks[0].cond_controllability,
        {label: seconds for block in blocks for label, seconds in block.seconds.items()},
    )


def _trial(piece: Piece) -> Evaluation | None:
    """None if the process died."""
    # Elsewhere the system's libraries can crash after a fork, which would be blamed on a plant.
    forks = sys.platform == "linux"
    context = multiprocessing.get_context("fork") if forks else multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_work, args=(piece, theirs))
    child.start()
    theirs.close()
    try:
        # The worker sends nothing during a trial, so input means that it has gone.
        if sys.platform != "win32" and 0 in wait([ours, 0]):
            raise SystemExit
        answer: Evaluation | str = ours.recv()
    except (EOFError, OSError):
        return None
    finally:
        child.kill()
        child.join()
        ours.close()
    if isinstance(answer, str):
        raise RunError(answer)
    if forks:
        load_kernels(piece)  # These plants are now known to be harmless, and later forks inherit the kernels.
    return answer


def _work(piece: Piece, pipe: Connection) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # One plant would leave a dozen core files.
    try:
        pipe.send(evaluate(piece))
    except Exception as error:
        pipe.send(f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    _serve()
