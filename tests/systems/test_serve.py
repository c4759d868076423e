"""`gaugeplan serve` starts, drains and ends on every system, with no signal between processes."""

import json
import sys

import pytest

from support.fleet import ENDLESS_STUDY, Api, Processes, alive, free_port, until

# A test cannot press Ctrl-C on Windows, so this raises its signal once a file appears.
SERVE = """
import os, signal, threading, time
from gaugeplan._cli import main

def interrupt():
    while not os.path.exists("stop"):
        time.sleep(0.05)
    os.remove("stop")
    signal.raise_signal(signal.SIGINT)

threading.Thread(target=interrupt, daemon=True).start()
main()
"""


@pytest.fixture
def fleet(tmp_path, without):
    without("ray")
    with Processes(tmp_path) as fleet:
        yield fleet


def logged(fleet, message):
    return [entry for entry in fleet.log() if entry["message"] == message]


def serve(fleet, port):
    earlier = len(logged(fleet, "ready")) if (fleet.folder / "log.jsonl").exists() else 0
    supervisor = fleet.launch(
        [sys.executable, "-c", SERVE, "serve", "--port", str(port), "--data", "Aufträge 水"],
        {"GAUGEPLAN_WORKERS": "1", "GAUGEPLAN_SIMULATOR_PROCESSES": "1"},
    )
    until(lambda: len(logged(fleet, "ready")) > earlier or supervisor.poll() is not None, 240)
    assert supervisor.poll() is None, fleet.log()
    return supervisor


@pytest.mark.soak
def test_without_ray_ctrl_c_lets_the_running_job_end_and_stops_every_part(fleet):
    port = free_port()
    supervisor = serve(fleet, port)
    with Api(port) as api:
        api.wait_until_ready()
        api.searching(job := api.submit(study=ENDLESS_STUDY, time_limit_s=8))
        family = supervisor.children(recursive=True)

        (fleet.folder / "stop").touch()

        assert supervisor.wait(120) == 0
        until(lambda: not alive(family), 30)
        stopped = {entry["service"] for entry in logged(fleet, "stopped")}
        assert stopped == {"gateway", "worker", "simulator", "optimizer", "queue"}
        assert logged(fleet, "searches run in this process, without Ray")

        serve(fleet, port)
        api.wait_until_ready()
        assert (api.job(job)["state"], api.job(job)["attempts"]) == ("succeeded", 1)
        assert json.loads(api.result(job))["recommended"]


@pytest.mark.soak
def test_a_killed_part_or_supervisor_leaves_no_process(fleet):
    supervisor = serve(fleet, free_port())
    family = supervisor.children(recursive=True)
    # NATS and EPANET's process, by their place: Wine does not tell a process's name.
    started = [p for p in family if not p.children() and p.ppid() != supervisor.pid]
    owners = {process.parent() for process in started}
    assert len(owners) >= 2

    for owner in owners:
        owner.kill()

    until(lambda: not alive(started), 30)
    until(lambda: len(alive(supervisor.children(recursive=True))) >= len(family))
    family = supervisor.children(recursive=True)

    supervisor.kill()

    until(lambda: not alive(family), 30)


def test_an_optimizer_told_to_use_a_missing_ray_names_the_setting(run, without, monkeypatch):
    without("ray")
    monkeypatch.setenv("GAUGEPLAN_RAY", "local")

    assert "Set GAUGEPLAN_RAY=off" in run("serve", "optimizer", status=2).stderr
