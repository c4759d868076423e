"""Ties each part to its supervisor, and each process to the part that started it.

Windows has no signal that asks a process to stop. So on every system the supervisor asks with a
byte on the part's standard input, and the end of that input means that the supervisor has died.
"""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

_SUPERVISED = "GAUGEPLAN_SUPERVISED"
_ORPHAN_GRACE_S = 1.0

_log = logging.getLogger(__name__)


def start(command: Sequence[str], environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """In a group of its own, so that Ctrl-C reaches only the supervisor."""
    return subprocess.Popen(
        command,
        env={**environment, _SUPERVISED: "1"},
        bufsize=0,
        stdin=subprocess.PIPE,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def ask_to_stop(part: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):  # it has ended already
        if part.stdin:
            part.stdin.write(b".")


def end(part: "subprocess.Popen[bytes]") -> None:
    """Kill the part if it still runs, and the processes that it has left."""
    if sys.platform != "win32":
        with suppress(ProcessLookupError, PermissionError):  # none is left
            os.killpg(part.pid, signal.SIGKILL)
    part.kill()
    part.communicate()


def obey_supervisor() -> None:
    """In a part: if a supervisor started it, stop when that asks or dies."""
    if not os.environ.pop(_SUPERVISED, None):
        return
    # On Windows, a library that loads or a process that starts waits behind any read of the
    # standard input. So the pipe is moved to where they do not find it.
    pipe = os.dup(0)
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)
    threading.Thread(target=_listen, args=(pipe,), daemon=True).start()


def _listen(pipe: int) -> None:
    while os.read(pipe, 1):
        signal.raise_signal(signal.SIGTERM)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_ORPHAN_GRACE_S)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


class _JobLimits(ctypes.Structure):
    """Windows's JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set."""

    _fields_ = (
        ("time_limits", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("process_limit", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE = 9, 0x2000


def end_descendants_with_this_process() -> None:
    """On Windows, join a job object, whose processes end when its one handle closes with us."""
    if sys.platform == "win32":
        kernel = ctypes.WinDLL("kernel32", use_last_error=True)
        kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
        job = ctypes.c_void_p(kernel.CreateJobObjectW(None, None))
        limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
        if not (
            kernel.SetInformationJobObject(
                job, _EXTENDED_LIMITS, ctypes.byref(limits), ctypes.sizeof(limits)
            )
            and kernel.AssignProcessToJobObject(job, ctypes.c_void_p(kernel.GetCurrentProcess()))
        ):
            cause = ctypes.FormatError(ctypes.get_last_error())
            _log.warning("processes may outlive this one if it is killed", extra={"cause": cause})
