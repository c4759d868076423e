"""Time and peak memory of plain `design` and `survey`. Usage: whole_run.py [NETWORK ...]."""

import json
import os
import subprocess
import sys
import tempfile
import time

from common import ANYTOWN, ARGUMENTS, WNTR_NETWORKS, network_path, sized


def run(*arguments):
    """Return the seconds, the peak MiB and the output of one command."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        command = [sys.executable, "-m", "gaugeplan", *map(str, arguments)]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{' '.join(command)} failed")
        output.seek(0)
        return time.perf_counter() - start, usage.ru_maxrss / 1024, output.read()


if __name__ == "__main__":
    print(f"--help: {run('--help')[0]:.2f} s")
    for name in ARGUMENTS or sized(WNTR_NETWORKS, [ANYTOWN]):
        path = network_path(name).resolve()
        seconds, mib, output = run("design", path, "--json")
        plan = json.loads(output)
        design = plan["designs"][plan["recommended"] - 1]
        print(
            f"{path.name:24} {seconds:6.1f} s {mib:5.0f} MiB  {design['loggers']:2} loggers, "
            f"gap {1 - design['accuracy'] / design['accuracy_bound']:.1%}, "
            f"{sum(d['proven_optimal'] for d in plan['designs'])} of {len(plan['designs'])} proven"
        )
        seconds, mib, output = run("survey", path, "--json")
        tests = len(json.loads(output)["tests"])
        print(f"{'  its survey':24} {seconds:6.1f} s {mib:5.0f} MiB  {tests:2} tests")
