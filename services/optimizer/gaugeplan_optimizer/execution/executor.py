"""Where the tasks of a search run: on this machine's cores, or on Ray."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Generic, Protocol, TypeVar

from gaugeplan_core.cores import on_every_core, shared_array
from gaugeplan_optimizer.execution.progress import KeepGoing

Shared = TypeVar("Shared")
Shared_co = TypeVar("Shared_co", covariant=True)
Result = TypeVar("Result")


class TaskRunner(Protocol[Shared_co]):
    """Workers that hold one large, read-only value."""

    def run(
        self, tasks: Sequence[Callable[[Shared_co, KeepGoing], Result]], keep_going: KeepGoing
    ) -> list[Result | None]:
        """Return each task's result, or None for those left undone once `keep_going` is false.

        A task is a pure function of the shared value, so it may run anywhere, and again.
        """


class Executor(Protocol):
    def holding(self, shared: Shared, count: int) -> AbstractContextManager[TaskRunner[Shared]]:
        """Start up to `count` workers, for as long as the block lasts."""


class InProcess:
    @contextmanager
    def holding(self, shared: Shared, count: int) -> Iterator[TaskRunner[Shared]]:  # noqa: ARG002
        yield _OnEveryCore(shared)


class _OnEveryCore(Generic[Shared]):
    def __init__(self, shared: Shared) -> None:
        self._shared = shared

    def run(
        self, tasks: Sequence[Callable[[Shared, KeepGoing], Result]], keep_going: KeepGoing
    ) -> list[Result | None]:
        parent, stopped = os.getpid(), shared_array([1])
        stopped[0] = False

        def going_on(*_: object) -> bool:
            """A helper learns from the parent, which alone sees Ctrl-C and shows the progress."""
            if os.getpid() == parent:
                stopped[0] = not keep_going()
            return not stopped[0] and parent in (os.getpid(), os.getppid())

        return on_every_core(
            lambda task: task(self._shared, going_on) if going_on() else None,
            tasks,
            going_on,
            first_alone=False,
        )
