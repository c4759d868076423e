"""Ends Ray's processes when their parent ends, even if the parent is killed.

Ray ties its main processes to their parent, but its agents outlive a `kill -9` for minutes.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil


def descendants() -> set[int]:
    return {process.pid for process in psutil.Process().children(recursive=True)}


@contextmanager
def reaping(pids: set[int]) -> Iterator[None]:
    """Kill these processes at the end of the block, or of this process."""
    command = [sys.executable, "-m", __name__, *map(str, pids)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield


def _main() -> None:
    watched = []
    for pid in map(int, sys.argv[1:]):
        with suppress(psutil.Error):
            watched.append(psutil.Process(pid))  # it knows if the id is reused
    sys.stdin.read()
    for process in watched:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _main()
