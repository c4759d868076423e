"""System tools that some tests need. Without one such a test skips, but in CI it fails."""

import os
import shutil
import subprocess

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
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")
