"""Runs the tasks of a search on Ray actors. Import it only once Ray is connected.

The driver keeps every island's state as of the last migration, and an actor keeps none. So an
actor that dies costs the epoch that it was running, which another one runs again.
"""

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Generic

import ray
from ray.exceptions import RayActorError
from threadpoolctl import threadpool_limits

from gaugeplan_optimizer.execution.executor import Result, Shared, TaskRunner
from gaugeplan_optimizer.execution.progress import KeepGoing, always

_TASKS_MODULE = "gaugeplan_optimizer.local"  # imports every task that an actor can be given
_POLL_S = 0.02
_MOST_DEATHS = 8  # of one task, or of new actors in a row, beyond one for each actor
_LONGEST_WAIT_FOR_AN_ACTOR_S = 600


class _Island:
    def __init__(self) -> None:
        import_module(_TASKS_MODULE)  # so that an actor is ready before it says so
        threadpool_limits(1)

    def ready(self) -> None:
        pass

    def run(self, task: Callable[[Shared, KeepGoing], Result], shared: Shared) -> Result:
        return task(shared, always)


class RayExecutor:
    """A pool of actors, which searches on several threads may share.

    An actor takes a CPU. Those that the cluster has no room for wait, which makes an autoscaling
    cluster grow, and they join in as they start.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: deque[Any] = deque()
        self._starting: dict[Any, Any] = {}  # actors, by the answer that says they are ready
        self._count = self._searches = self._failed_starts = 0
        self._last_used = time.monotonic()

    @contextmanager
    def holding(self, shared: Shared, count: int) -> Iterator[TaskRunner[Shared]]:
        with self._lock:
            self._searches += 1
            for _ in range(count - self._count):
                self._start()
                self._count += 1
        try:
            yield _RayRunner(self, ray.put(shared))
        finally:
            with self._lock:
                self._searches -= 1
                self._last_used = time.monotonic()

    def release_if_idle(self, for_s: float) -> None:
        """Give the CPUs back to the cluster if no search has wanted them for so long."""
        with self._lock:
            if not self._searches and time.monotonic() - self._last_used >= for_s:
                for actor in (*self._idle, *self._starting.values()):
                    ray.kill(actor)
                self._idle.clear()
                self._starting.clear()
                self._count = 0

    def check_connection(self) -> None:
        """Raise if the cluster is lost: that is for good, so the process has to start anew."""
        try:
            ray.cluster_resources()
        except Exception as error:
            raise ConnectionError(f"The Ray cluster is gone: {error}") from None

    def take(self) -> Any | None:
        with self._lock:
            if self._starting and not self._idle:
                self._admit()
            return self._idle.popleft() if self._idle else None

    def give_back(self, actor: Any) -> None:
        with self._lock:
            self._idle.append(actor)

    def replace(self, actor: Any) -> None:
        with self._lock:
            ray.kill(actor)
            self._start()

    @property
    def most_deaths(self) -> int:
        return _MOST_DEATHS + self._count

    @property
    def none_started(self) -> bool:
        return len(self._starting) == self._count

    def _start(self) -> None:
        # Ray would keep a record of each call, and its head would grow with every job.
        actor: Any = ray.remote(_Island).options(num_cpus=1, enable_task_events=False).remote()
        self._starting[actor.ready.remote()] = actor

    def _admit(self) -> None:
        answers, _ = ray.wait(list(self._starting), num_returns=len(self._starting), timeout=0)
        for answer in answers:
            actor = self._starting.pop(answer)
            try:
                ray.get(answer)
            except RayActorError as error:
                self._start()
                self._failed_starts += 1
                if self._failed_starts > self.most_deaths:
                    raise ConnectionError(
                        f"Ray's actors do not start. Is gaugeplan installed on its nodes? {error}"
                    ) from None
            else:
                self._failed_starts = 0
                self._idle.append(actor)


class _RayRunner(Generic[Shared]):
    def __init__(self, pool: RayExecutor, shared: "ray.ObjectRef[Shared]") -> None:
        self._pool = pool
        self._shared = shared

    def run(
        self, tasks: Sequence[Callable[[Shared, KeepGoing], Result]], keep_going: KeepGoing
    ) -> list[Result | None]:
        pool, waiting, deaths = self._pool, deque(range(len(tasks))), Counter[int]()
        results: list[Result | None] = [None] * len(tasks)
        running: dict[Any, tuple[int, Any]] = {}
        last_sign = time.monotonic()
        try:
            while (waiting or running) and keep_going():
                while waiting and (actor := pool.take()):
                    index = waiting.popleft()
                    running[actor.run.remote(tasks[index], self._shared)] = index, actor
                if not pool.none_started:
                    last_sign = time.monotonic()
                elif time.monotonic() - last_sign > _LONGEST_WAIT_FOR_AN_ACTOR_S:
                    raise TimeoutError("The Ray cluster has had no free CPU for ten minutes.")
                if not running:
                    time.sleep(_POLL_S)
                    continue
                for answer in ray.wait(list(running), timeout=_POLL_S)[0]:
                    index, actor = running[answer]
                    try:
                        results[index] = ray.get(answer)
                    except RayActorError as error:
                        deaths[index] += 1
                        if deaths[index] > pool.most_deaths:
                            raise ConnectionError(f"Ray's actors keep dying: {error}") from None
                        pool.replace(actor)
                        waiting.appendleft(index)
                    else:
                        pool.give_back(actor)
                    del running[answer]
        finally:
            for _, actor in running.values():  # the only way to stop a task that is under way
                pool.replace(actor)
        return results
