"""Ctrl-C: the first one ends a search with the best found so far, and the second ends the run."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def hurry_on_interrupt() -> Iterator[Callable[[], bool]]:
    """Yield "has the user asked to finish?". Until a search asks, there is nothing to keep."""
    searching = asked = False

    def hurry() -> bool:
        nonlocal searching
        searching = True
        return asked

    def on_interrupt(*_: object) -> None:
        nonlocal asked
        if asked or not searching:
            raise KeyboardInterrupt
        asked = True

    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield hurry
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
