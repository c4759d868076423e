"""Runs the tasks of a search on Ray actors. Import it only once Ray is connected.

The driver keeps every island's state as of the last migration, and an actor keeps none. So an
actor that dies costs the epoch that it was running, which another one runs again. If Ray cannot
run the tasks at all, the search goes on in this process, with the same result.
"""

import hashlib
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Generic

import ray
from ray.exceptions import RayError, RayTaskError
from threadpoolctl import threadpool_limits

from gaugeplan_optimizer.execution.executor import Result, Shared, TaskRunner
from gaugeplan_optimizer.execution.progress import KeepGoing, always
from gaugeplan_optimizer.execution.ray_connection import RayConnection

_TASKS_MODULE = "gaugeplan_optimizer.local"  # imports every task that an actor can be given
_POLL_S = 0.02
_MOST_DEATHS = 2  # of one task, or of new actors in a row, beyond one for each actor
_LONGEST_WAIT_FOR_AN_ACTOR_S = 600

_log = logging.getLogger(__name__)


class _RayFailedError(Exception):
    """Ray cannot run this search's tasks."""


@cache
def _source_digest() -> str:
    """A task travels as its name, so a node with other source would run another task."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()


class _Island:
    def __init__(self) -> None:
        import_module(_TASKS_MODULE)  # so that an actor is ready before it says so
        threadpool_limits(1)

    def ready(self) -> str:
        return _source_digest()

    def run(self, task: Callable[[Shared, KeepGoing], Result], shared: Shared) -> Result:
        return task(shared, always)


class RayExecutor:
    """A pool of actors, which searches on several threads may share.

    An actor takes a CPU. Those that the cluster has no room for wait, which makes an autoscaling
    cluster grow, and they join in as they start.
    """

    def __init__(self, on_leaving_ray: Callable[[], None] = lambda: None) -> None:
        self.connection = RayConnection()
        self.on_leaving_ray = on_leaving_ray
        self._digest = _source_digest()
        self._lock = threading.Lock()
        self._idle: deque[Any] = deque()
        self._starting: dict[Any, Any] = {}  # actors, by the answer that says they are ready
        self._busy = self._wanted = self._searches = self._failed_starts = 0
        self._last_used = time.monotonic()

    @contextmanager
    def holding(self, shared: Shared, count: int) -> Iterator[TaskRunner[Shared]]:
        with self._lock:
            self._searches += 1
            self._wanted = max(self._wanted, count)
        try:
            yield _RayRunner(self, shared)
        finally:
            with self._lock:
                self._searches -= 1
                self._last_used = time.monotonic()

    def release_if_idle(self, for_s: float) -> None:
        """Give the CPUs back to the cluster if no search has wanted them for so long."""
        with self._lock:
            if not self._searches and time.monotonic() - self._last_used >= for_s:
                for actor in (*self._idle, *self._starting.values()):
                    self._kill(actor)
                self._idle.clear()
                self._starting.clear()
                self._wanted = 0

    def take(self) -> Any | None:
        with self._lock:
            for _ in range(self._wanted - self._busy - len(self._idle) - len(self._starting)):
                answer, actor = self.connection.call(_new_actor)
                self._starting[answer] = actor
            if self._starting and not self._idle:
                self._admit()
            if not self._idle:
                return None
            self._busy += 1
            return self._idle.popleft()

    def give_back(self, actor: Any) -> None:
        with self._lock:
            self._busy -= 1
            self._idle.append(actor)

    def replace(self, actor: Any) -> None:
        """End an actor that was taken. The next `take` starts another."""
        with self._lock:
            self._busy -= 1
            self._kill(actor)

    @property
    def most_deaths(self) -> int:
        return _MOST_DEATHS + self._wanted

    @property
    def none_started(self) -> bool:
        return not (self._busy or self._idle)

    def _kill(self, actor: Any) -> None:
        with suppress(Exception):  # the actor has gone with its cluster
            self.connection.call(ray.kill, actor)

    def _admit(self) -> None:
        call, starting = self.connection.call, list(self._starting)
        for answer in call(ray.wait, starting, num_returns=len(starting), timeout=0)[0]:
            actor = self._starting.pop(answer)
            try:
                fault = "" if call(_value_of, answer) == self._digest else "Its source differs."
            except RayError as error:
                fault = str(error)
            if not fault:
                self._failed_starts = 0
                self._idle.append(actor)
                continue
            self._kill(actor)
            self._failed_starts += 1
            if self._failed_starts > self.most_deaths:
                raise _RayFailedError(
                    f"Its actors do not start. Has every node this same gaugeplan? {fault}"
                )


def _new_actor() -> tuple[Any, Any]:
    # Ray would keep a record of each call, and its head would grow with every job.
    actor: Any = ray.remote(_Island).options(num_cpus=1, enable_task_events=False).remote()
    return _acknowledged(actor.ready.remote()), actor


def _value_of(answer: Any) -> Any:
    return ray.get(answer)


def _acknowledged(answer: Any) -> Any:
    """Ray Client waits for the head when it first hashes an answer: let that be within the call."""
    hash(answer)
    return answer


@contextmanager
def _as_ray_failure() -> Iterator[None]:
    """Ray and its client report a lost cluster by many types, from ValueError to Exception."""
    try:
        yield
    except Exception as error:
        raise _RayFailedError(str(error) or type(error).__name__) from None


class _RayRunner(Generic[Shared]):
    def __init__(self, pool: RayExecutor, shared: Shared) -> None:
        self._pool = pool
        self._call = pool.connection.call
        self._shared = shared
        self._stored: Any = None  # the shared value, in Ray's object store
        self._on_ray = True

    def run(
        self, tasks: Sequence[Callable[[Shared, KeepGoing], Result]], keep_going: KeepGoing
    ) -> list[Result | None]:
        done: dict[int, Result] = {}
        if self._on_ray:
            try:
                self._run_on_ray(tasks, keep_going, done)
            except _RayFailedError as error:
                self._on_ray = False
                self._pool.on_leaving_ray()
                _log.warning("The search goes on without Ray, and so more slowly. %s", error)
        if not self._on_ray:
            for index, task in enumerate(tasks):
                if index not in done and keep_going():
                    done[index] = task(self._shared, keep_going)
        return [done.get(index) for index in range(len(tasks))]

    def _run_on_ray(
        self,
        tasks: Sequence[Callable[[Shared, KeepGoing], Result]],
        keep_going: KeepGoing,
        done: dict[int, Result],
    ) -> None:
        pool, waiting, deaths = self._pool, deque(range(len(tasks))), Counter[int]()
        running: dict[Any, tuple[int, Any]] = {}
        last_sign = time.monotonic()
        try:
            while (waiting or running) and keep_going():
                with _as_ray_failure():
                    while waiting and (actor := pool.take()):
                        index = waiting.popleft()
                        running[self._send(actor, tasks[index])] = index, actor
                    if not pool.none_started:
                        last_sign = time.monotonic()
                    elif time.monotonic() - last_sign > _LONGEST_WAIT_FOR_AN_ACTOR_S:
                        raise _RayFailedError("The cluster has had no free CPU for ten minutes.")
                    if not running:
                        time.sleep(_POLL_S)
                        continue
                    for answer in self._call(ray.wait, list(running), timeout=_POLL_S)[0]:
                        index, actor = running[answer]
                        try:
                            done[index] = self._call(_value_of, answer)
                        except RayTaskError:  # if the task is at fault, it raises here too
                            raise
                        except RayError as error:  # a kill for memory is no RayActorError
                            deaths[index] += 1
                            if deaths[index] > pool.most_deaths:
                                raise _RayFailedError(f"Its actors keep dying: {error}") from None
                            pool.replace(actor)
                            waiting.appendleft(index)
                        else:
                            pool.give_back(actor)
                        del running[answer]
        finally:
            for _, actor in running.values():  # the only way to stop a task that is under way
                pool.replace(actor)

    def _send(self, actor: Any, task: Callable[[Shared, KeepGoing], Result]) -> Any:
        try:
            if self._stored is None:
                self._stored = self._call(ray.put, self._shared)
            return self._call(lambda: _acknowledged(actor.run.remote(task, self._stored)))
        except BaseException:
            self._pool.replace(actor)
            raise
