"""Shares independent pieces of work among the processor's cores, by forking.

A fork has the open EPANET project and every array at no cost, where a new process would need a
second to start. Only Linux forks safely, and only a process with no gRPC or Ray in it. Everywhere
else the pieces run in turn. Each piece is a pure function, so the results are the same.
"""

import gc
import mmap
import os
import pickle
import select
import signal
import struct
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.errors import InvalidInputError

Piece = TypeVar("Piece")
Result = TypeVar("Result")
Tick = Callable[[], object]  # shows the progress, and raises if the job is cancelled

_MOST_CORES = 8  # each helper needs memory of its own
_WORTH_A_FORK_S = 0.06
_TICKET = struct.Struct("I")
_MOST_TICKETS = 1024  # the smallest pipe holds them
_POLL_S = 0.05


def usable_cores() -> int:
    if sys.platform != "linux" or not sys.modules.keys().isdisjoint(("grpc", "ray")):
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_CORES)


def shared_array(shape: Sequence[int]) -> Floats:
    """Return an array that the pieces may fill, each its own part."""
    if sys.platform != "linux" or not (size := int(np.prod(shape))) or usable_cores() == 1:
        return np.empty(shape)
    at_once = mmap.MAP_SHARED | mmap.MAP_POPULATE  # a fault for each page would take longer
    return np.frombuffer(mmap.mmap(-1, 8 * size, at_once)).reshape(shape)


def on_every_core(
    work: Callable[[Piece], Result],
    pieces: Sequence[Piece],
    tick: Callable[[int], object] = id,
    *,
    first_alone: bool = True,
) -> list[Result]:
    """Return each piece's result. Only `tick`, which is told how many are begun, may print.

    The first piece runs alone, to fill the caches and to tell whether helpers would pay.
    """
    done: dict[int, Result] = {}
    spare_s = _WORTH_A_FORK_S
    if first_alone and pieces:
        tick(0)
        started = time.perf_counter()
        done[0] = work(pieces[0])
        spare_s = (time.perf_counter() - started) * (len(pieces) - 1)
    helpers = min(usable_cores(), len(pieces) - len(done)) - 1
    if helpers > 0 and spare_s >= _WORTH_A_FORK_S:
        _share(work, pieces, tick, done, helpers)
    # What is left has failed, or its helper has died. In turn, an error is that of the first piece.
    for index in range(len(pieces)):
        if index not in done:
            tick(index)
            done[index] = work(pieces[index])
    return [done[index] for index in range(len(pieces))]


@contextmanager
def meanwhile(work: Callable[[Tick], Result], tick: Tick) -> Iterator[Callable[[], Result]]:
    """Start the work on another core, and yield the function that waits for its result."""
    with ExitStack() as undo:
        answers = []
        if usable_cores() > 1:
            with suppress(OSError):
                answers.append(_start(lambda: ((0, work(lambda: None)) for _ in range(1)), undo))

        def result() -> Result:
            done: dict[int, Result] = dict(_answer(answers.pop(), tick)) if answers else {}
            return done[0] if done else work(tick)

        yield result


def _answer(pipe: int, tick: Tick) -> list[Any]:
    poll = select.poll()
    poll.register(pipe)
    while not poll.poll(1000 * _POLL_S):
        tick()
    with open(pipe, "rb", closefd=False) as file, suppress(EOFError, pickle.PickleError):
        return list(pickle.load(file))
    return []


def _share(
    work: Callable[[Any], Any],
    pieces: Sequence[Any],
    tick: Callable[[int], object],
    done: dict[int, Any],
    helpers: int,
) -> None:
    left = range(len(done), len(pieces))
    each = -(-len(left) // _MOST_TICKETS)

    def claimed() -> Iterator[int]:
        while ticket := os.read(tickets, _TICKET.size):
            first = _TICKET.unpack(ticket)[0]
            yield from range(first, min(first + each, len(pieces)))

    with ExitStack() as undo:
        tickets, writing = os.pipe()
        undo.callback(os.close, tickets)
        os.write(writing, b"".join(map(_TICKET.pack, left[::each])))
        os.close(writing)
        answers = []
        with suppress(OSError):  # no memory or no leave to fork: fewer will do
            for _ in range(helpers):
                answers.append(_start(lambda: ((i, work(pieces[i])) for i in claimed()), undo))
        with suppress(InvalidInputError):
            for index in claimed():
                tick(index)
                done[index] = work(pieces[index])
        for answer in answers:
            done.update(_answer(answer, partial(tick, len(pieces) - 1)))


def _start(results: Callable[[], Iterator[Any]], undo: ExitStack) -> int:
    """Fork a helper, and return the pipe that will hold its results."""
    if sys.platform != "linux":
        raise OSError("Only Linux forks safely.")
    reading, writing = os.pipe()
    undo.callback(os.close, reading)
    try:
        with warnings.catch_warnings():  # of the progress bar's thread, whose locks no piece takes
            warnings.simplefilter("ignore", DeprecationWarning)
            parent, helper = os.getpid(), os.fork()
        if not helper:
            os.close(reading)
            _help(results, writing, parent)
    finally:
        os.close(writing)

    def end() -> None:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(helper, signal.SIGKILL)
            os.waitpid(helper, 0)

    undo.callback(end)
    return reading


def _help(results: Callable[[], Iterator[Any]], pipe: int, parent: int) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
        gc.freeze()  # a collection would copy every page that it visits
        found = []
        with suppress(Exception):
            for result in results():
                found.append(result)
                if os.getppid() != parent:
                    break
        with open(pipe, "wb") as file:
            pickle.dump(found, file, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)
