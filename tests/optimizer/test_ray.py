import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gaugeplan
from gaugeplan_core.spelling import to_json
from networks import ANYTOWN, ROOT


def in_a_namespace_with_only_loopback():
    """Return the start of a command that runs there, or nothing if this machine cannot."""
    prefix = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    works = (
        shutil.which("unshare")
        and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    )
    return prefix if works else []


def test_two_nodes_give_the_designs_of_the_process_also_when_one_is_killed(tmp_path):
    script = Path(__file__).with_name("two_nodes.py")
    done = subprocess.run(
        [*in_a_namespace_with_only_loopback(), sys.executable, script],
        env={**os.environ, "PYTHONPATH": str(ROOT / "tests")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=400,
    )

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == {
        "whole": True,
        "killed": True,
        "restarted": True,
    }


def test_a_local_ray_gives_the_same_plan_and_contacts_nothing_beyond_loopback(tmp_path):
    namespace = in_a_namespace_with_only_loopback()
    if not (namespace and shutil.which("strace")) and not os.environ.get("CI"):
        pytest.skip("needs strace, and root for a network namespace")
    trace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-o",
        "trace",
        "-e",
        "connect,bind,sendto,sendmmsg",
    ]
    command = [sys.executable, "-m", "gaugeplan", "design", ANYTOWN, "--ray", "local", "--json"]
    assert namespace

    done = subprocess.run(
        [*namespace, *trace, *command], cwd=tmp_path, capture_output=True, text=True
    )

    assert done.stdout == to_json(gaugeplan.design(ANYTOWN)), done.stderr
    calls = (tmp_path / "trace").read_text(errors="replace")
    contacted = re.findall(
        r'(?:connect|sendto|sendmmsg)\(.*(?:inet_addr\(|AF_INET6, )"([^"]+)"', calls
    )
    assert len(contacted) > 5
    assert set(contacted) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
