"""System tools that some tests need. Without one such a test skips, but in CI on Linux it fails."""

import os
import shutil
import subprocess
import sys

import pytest

# A network and a file tree of the command's own, with nothing in the network but loopback.
NAMESPACE = [
    "unshare",
    "--map-root-user",
    "--net",
    "--mount",
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "-",
]


def need(*programs, namespace=False):
    missing = [program for program in programs if not shutil.which(program)]
    if namespace and not (
        shutil.which("unshare")
        and not subprocess.run([*NAMESPACE, "true"], capture_output=True).returncode
    ):
        missing.append("a network namespace")
    if missing:
        required = os.environ.get("CI") and sys.platform == "linux"
        (pytest.fail if required else pytest.skip)(f"needs {', '.join(missing)}")
