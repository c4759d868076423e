"""A pool of processes that run the engine, which holds the GIL and can crash."""

import logging
import multiprocessing
import queue
import signal
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from gaugeplan_core.errors import InvalidInputError, blamed, invalid_input
from gaugeplan_core.protocols import Progress
from gaugeplan_simulator.local import LocalSimulator

Result = TypeVar("Result")

_POLL_S = 0.05
_CALLS_PER_PROCESS = 500  # the engine leaks a little with each network that it opens
_CRASHES_PER_CALL = 2

_log = logging.getLogger(__name__)


class _Process:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy gRPC's threads
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()
        self.calls = 0

    def end(self) -> int | None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        return self._process.exitcode


class SimulatorProcesses:
    def __init__(self, count: int) -> None:
        self.count = count
        # The last one used is the likeliest to have the caller's network open.
        self._idle: queue.LifoQueue[_Process] = queue.LifoQueue()
        for _ in range(count):
            self._idle.put(_Process())

    def call(
        self,
        method: Callable[..., Result],
        arguments: tuple[object, ...],
        progress: Progress,
        check: Callable[[], None],
    ) -> Result:
        """Call a method of `LocalSimulator` in a process. If `check` raises, that is ended."""
        for _ in range(_CRASHES_PER_CALL + self.count):  # idle ones may have been killed too
            process, sound = self._take(check), False
            try:
                process.pipe.send((method, arguments))
                kind, value = self._answer(process, progress, check)
                process.calls += 1
                sound = process.calls < _CALLS_PER_PROCESS
            except (EOFError, OSError):
                _log.warning("an engine process died", extra={"exit_code": process.end()})
                continue
            finally:
                if not sound:
                    process.end()
                self._idle.put(process if sound else _Process())
            if kind == "error":
                raise value
            result: Result = value
            return result
        raise RuntimeError("EPANET keeps crashing on this network, or running out of memory.")

    def _take(self, check: Callable[[], None]) -> _Process:
        while True:
            check()
            try:
                return self._idle.get(timeout=_POLL_S)
            except queue.Empty:
                continue

    @staticmethod
    def _answer(
        process: _Process, progress: Progress, check: Callable[[], None]
    ) -> tuple[str, Any]:
        while True:
            check()
            if process.pipe.poll(_POLL_S):
                kind, value = process.pipe.recv()
                if kind != "step":
                    return kind, value
                progress(*value)


def _serve(pipe: Connection) -> None:
    """Answer calls until the pipe breaks, which it does however the server ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which drains
    threadpool_limits(1)
    simulator = LocalSimulator()
    try:
        while True:
            method, arguments = pipe.recv()
            try:
                answer = (
                    "result",
                    method(simulator, *arguments, lambda *step: pipe.send(("step", step))),
                )
            except InvalidInputError as error:
                answer = "error", invalid_input(str(error), blamed(error))
            except Exception as error:
                answer = "error", RuntimeError(f"{type(error).__name__}: {error}")
            pipe.send(answer)
    except (EOFError, OSError):
        return
