"""`gaugeplan serve` under load. Usage: server.py [LARGE.inp], to see each part's peak memory."""

import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import gaugeplan
from common import ANYTOWN, ARGUMENTS, network_path, sized, timed, verdict

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.fleet import ENDED, ENDLESS_STUDY, Api, Processes, free_port

MOST_OVERHEAD = 1.2
JOBS, CLIENTS = sized((200, 20), (2, 2))
NETWORK = network_path(sized("ky4", ANYTOWN))
MOST_CANCEL_S = 2


def by_part(supervisor, measure):
    """Return the measure of each part with its children; of the workers, the larger."""
    totals = Counter()
    for part in supervisor.children():
        with suppress(psutil.NoSuchProcess):
            name = part.cmdline()[4]
            totals[name] = max(
                totals[name], sum(map(measure, [part, *part.children(recursive=True)]))
            )
    return totals


def memory_mib(supervisor):
    return by_part(supervisor, lambda process: process.memory_full_info().pss / 2**20)


def cpu_s(supervisor):
    return by_part(supervisor, lambda process: sum(process.cpu_times()[:2]))


def overhead(api):
    gaugeplan.design(NETWORK, server=api.url, seed=9)
    # A new seed each time, so that the simulator's cache has no answer.
    pairs = [
        [
            timed(lambda s=seed, u=url: gaugeplan.design(NETWORK, seed=s, server=u))[0]
            for url in (None, api.url)
        ]
        for seed in range(2)
    ]
    here_s, there_s = map(statistics.mean, zip(*pairs, strict=True))
    print(f"{NETWORK.stem}: {there_s:.1f} s through the server, {here_s:.1f} s in the process,")
    print(f"  {there_s / here_s:.2f}×: {verdict(there_s / here_s <= MOST_OVERHEAD)}")


def crowd(api, supervisor):
    latencies_s = []

    def client(seed):
        job_id = api.submit(seed=seed)
        while True:
            seconds, job = timed(lambda: api.job(job_id))
            latencies_s.append(seconds)
            if job["state"] in ENDED:
                return job["state"]
            time.sleep(0.25)

    sizes = []
    with ThreadPoolExecutor(CLIENTS) as clients:
        for batch in range(3):
            seeds = range(batch * JOBS, (batch + 1) * JOBS)
            seconds, states = timed(lambda seeds=seeds: Counter(clients.map(client, seeds)))
            sizes.append(memory_mib(supervisor))
            print(
                f"{JOBS} Anytown jobs from {CLIENTS} clients: {dict(states)}, "
                f"{JOBS / seconds:.1f} a second"
            )
    print(f"A status call: 99th percentile {1000 * np.percentile(latencies_s, 99):.0f} ms")
    for name in sizes[0]:
        print(f"  {name}: MiB after each {JOBS}:", *(f"{size[name]:.0f}" for size in sizes))


def cancelling(api, supervisor):
    api.searching(job_id := api.submit(NETWORK, ENDLESS_STUDY))
    time.sleep(sized(3, 0))
    api.post(f"/v1/jobs/{job_id}/cancel")
    time.sleep(MOST_CANCEL_S)
    before = cpu_s(supervisor).total()
    time.sleep(2)
    cores = (cpu_s(supervisor).total() - before) / 2
    print(f"From {MOST_CANCEL_S} s after a cancel: {cores:.2f} cores busy, {verdict(cores < 0.2)}")


def peaks(api, supervisor, path):
    peak, done, before = Counter(), threading.Event(), cpu_s(supervisor)

    def watch():
        nonlocal peak
        while not done.wait(0.5):
            peak |= memory_mib(supervisor)

    threading.Thread(target=watch).start()
    seconds, _ = timed(lambda: gaugeplan.design(path, server=api.url))
    done.set()
    used = cpu_s(supervisor) - before
    print(f"{path.name}: {seconds:.0f} s")
    for name, mib in peak.items():
        print(f"  {name}: peak {mib:.0f} MiB, {used[name]:.0f} s of CPU")


if __name__ == "__main__":
    port = free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        Processes(Path(folder)) as fleet,
        Api(port) as api,
    ):
        supervisor = fleet.start("--port", port)
        api.wait_until_ready()
        overhead(api)
        crowd(api, supervisor)
        cancelling(api, supervisor)
        for name in ARGUMENTS or sized([], [ANYTOWN]):
            peaks(api, supervisor, Path(name))
