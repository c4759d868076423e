"""Calls to Ray that end when its head is lost. Import it only once Ray is connected.

Ray's own calls have no deadline, and Ray Client waits ten minutes for a head that has gone silent.
"""

import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import ray

Answer = TypeVar("Answer")

_LONGEST_SILENCE_S = 15.0
_BEAT_S = 1.0
_POLL_S = 0.1


class RayConnection:
    def __init__(self) -> None:
        self._loss = ""
        self._heard = time.monotonic()
        threading.Thread(target=self._watch, args=(weakref.ref(self),), daemon=True).start()

    def check(self) -> None:
        """Raise if the head is lost. That is for good: only a new process can connect again."""
        if not self._loss and time.monotonic() - self._heard > _LONGEST_SILENCE_S:
            self._loss = f"its head has been silent for {_LONGEST_SILENCE_S:g} s"
        if self._loss:
            raise ConnectionError(f"The Ray cluster is gone: {self._loss}")

    def call(self, function: Callable[..., Answer], *arguments: Any, **options: Any) -> Answer:
        """Call on a thread, which is left behind if the head is lost meanwhile."""
        outcome = Future[Answer]()

        def run() -> None:
            try:
                outcome.set_result(function(*arguments, **options))
            except BaseException as error:
                outcome.set_exception(error)

        self.check()
        threading.Thread(target=run, daemon=True).start()
        while not wait([outcome], _POLL_S).done:
            self.check()
        return outcome.result()

    @staticmethod
    def _watch(reference: "weakref.ref[RayConnection]") -> None:
        while (connection := reference()) and not connection._loss:
            try:
                ray.cluster_resources()
            except Exception as error:
                connection._loss = str(error) or type(error).__name__
            connection._heard = time.monotonic()
            del connection
            time.sleep(_BEAT_S)
