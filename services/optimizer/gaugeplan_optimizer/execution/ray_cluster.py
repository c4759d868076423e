"""Starts a private Ray, or joins a user's. Nothing else in gaugeplan does either.

Left to its defaults, even a local Ray listens on the LAN, reports its use and probes cloud metadata
addresses. The settings here stop all of that in the pinned version; a test watches that they do.
"""

import atexit
import os
import secrets
import site
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_optimizer.execution.ray_reaper import descendants, reaping

LOCAL = "local"
LOOPBACK_NODE = {"num_gpus": 0, "resources": {"TPU": 0}}  # looking for a TPU is a metadata probe

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",  # with statistics off, a head still posts one report
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, Ray would upload the project's folder
}
# Ray reads its token once in a process, so a later private Ray has to use the same one.
_TOKEN = secrets.token_hex(32)
_STOPPING_S, _LEAVING_S = 30, 3  # the longest waits to stop a private Ray, and to leave a cluster


@contextmanager
def connected(address: str, cpus: int | None = None) -> Iterator[None]:
    """Be connected to Ray for as long as the block lasts. `address` is "local", or Ray's own."""
    with loopback_only() if address == LOCAL else _environment(_QUIET):
        try:
            import ray
        except ImportError:
            raise InvalidInputError(
                "Ray has no build for this system. Leave out --ray: the designs are the same."
            ) from None
        # Otherwise a call after a lost connection starts a Ray, with none of these settings. Ray
        # reads RAY_ENABLE_AUTO_CONNECT only on import, which the calling program may have done.
        ray._private.auto_init_hook.enable_auto_connect = False
        if ray.is_initialized():  # the calling program has a cluster of its own
            yield
            return
        static: dict[str, Any] = {"log_to_driver": False, "logging_level": "ERROR"}
        if address == LOCAL:
            if ray._private.ray_constants.ENABLE_RAY_CLUSTER:
                raise InvalidInputError(
                    "Ray was imported with its own settings, so a local one would listen beyond "
                    "this machine. Call ray.init() yourself, or import Ray only after this call."
                )
            static |= {
                "_node_ip_address": "127.0.0.1",
                "include_dashboard": False,
                "num_cpus": cpus,
            }
            static |= LOOPBACK_NODE
        earlier = descendants()
        try:
            ray.init(address=address, **static)
        except (ConnectionError, ValueError) as error:
            raise InvalidInputError(f"Cannot reach Ray at {address!r}: {error}") from None
        with reaping(descendants() - earlier):
            try:
                yield
            finally:
                leaving = threading.Thread(target=ray.shutdown, daemon=True)
                leaving.start()
                leaving.join(_STOPPING_S if address == LOCAL else _LEAVING_S)
                if leaving.is_alive():  # the head is silent, and Ray would wait again at exit
                    atexit.unregister(ray.shutdown)


@contextmanager
def loopback_only() -> Iterator[None]:
    """Set what keeps a Ray that is imported and started inside the block to this machine."""
    with tempfile.TemporaryDirectory(prefix="gaugeplan-ray-") as home:
        # No variable stops the head's metadata probes, but this file in its home does.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}", "utf-8")
        private = {
            # Also on Linux: otherwise Ray swaps 127.0.0.1 for the LAN address.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": _TOKEN,
            "PYTHONUSERBASE": site.getuserbase(),  # packages under the real home stay importable
            "HOME": home,
            "USERPROFILE": home,
        }
        with _environment(_QUIET | private):
            yield


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
