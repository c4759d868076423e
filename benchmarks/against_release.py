"""Are the designs and bounds those of the release, and what do they cost beside it?

Usage: against_release.py [--pairs 3] [--tiny] [NETWORK ...]. The default networks are Anytown, Net3
and ky4. The release is taken from git's history, and runs with the libraries that are installed.
"""

import argparse
import io
import json
import os
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

from common import ANYTOWN, network_path, verdict

RELEASE = "c31a3be"
ROOT = Path(__file__).parent.parent
_FOLDER = tempfile.TemporaryDirectory()
_SAME = ("loggers", "sites", "accuracy", "accuracy_bound", "proven_optimal")


@cache
def release_environment():
    """Return the variables under which Python imports the release, or None without its history."""
    command = ["git", "-C", ROOT, "archive", RELEASE, "src", "services"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(_FOLDER.name)
    roots = [Path(_FOLDER.name, "src"), *Path(_FOLDER.name, "services").iterdir()]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *roots], check=True)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, roots))}


def command_line(arguments, environment=None):
    """Return the processor seconds that a command takes, and the JSON that it prints."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gaugeplan", *arguments, "--json", "--out", folder]
        done = subprocess.run(command, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, json.loads(done.stdout)


def compare(name, pairs, flags):
    arguments = ["design", network_path(name), *flags]
    runs = [
        (command_line(arguments), command_line(arguments, release_environment()))
        for _ in range(pairs)
    ]
    ours, theirs = (
        (
            plan["recommended"],
            plan["study"]["loads"],
            [[d[k] for k in _SAME] for d in plan["designs"]],
        )
        for _, plan in runs[0]
    )
    ours_s, theirs_s = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
    print(
        f"{Path(name).stem}: the same tests, designs and bounds: {verdict(ours == theirs)};"
        f" {ours_s:.1f} s against {theirs_s:.1f} s, {ours_s / theirs_s:.2f} times"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("networks", nargs="*", default=[ANYTOWN, "Net3", "ky4"])
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--tiny", action="store_true")
    given = parser.parse_args()
    if not release_environment():
        print(f"Not measured: this copy has no commit {RELEASE} in its history.")
    elif given.tiny:
        compare(ANYTOWN, 1, ["--loggers", "2"])
    else:
        for network in given.networks:
            compare(network, given.pairs, [])
