import json

import pytest
from google.protobuf import json_format

import gaugeplan
from support.fleet import ENDLESS_STUDY, Parts
from support.networks import ROOT

FORMATS = ROOT / "tests" / "formats"
EVERYTHING = ("queue", "simulator", "optimizer", "gateway", "worker")


def files_of(api, job_id):
    return {name: api.result(job_id, name) for name in api.reaching(job_id, "succeeded")["files"]}


@pytest.mark.soak
def test_a_backup_taken_while_jobs_run_restores_into_an_empty_store(run, tmp_path, monkeypatch):
    folders = [tmp_path / name for name in ("old", "new")]
    for folder in folders:
        folder.mkdir()
    with Parts(folders[0], ray="off") as old:
        old.up(*EVERYTHING)
        api = old.api()
        finished = {
            job: (files_of(api, job), api.job(job)) for job in [api.submit(seed=s) for s in (1, 2)]
        }
        api.searching(running := api.submit(study=ENDLESS_STUDY, time_limit_s=10))
        waiting = api.submit()
        monkeypatch.setenv("GAUGEPLAN_QUEUE", old.settings["queue"])
        assert run("backup", "jobs.tar.gz").stderr == "Backed up 4 jobs.\n"

    with Parts(folders[1], ray="off") as new:
        new.up(*EVERYTHING)
        api = new.api()
        monkeypatch.setenv("GAUGEPLAN_QUEUE", new.settings["queue"])
        (tmp_path / "cut.tar.gz").write_bytes((tmp_path / "jobs.tar.gz").read_bytes()[:300])
        assert "cut short" in run("restore", "cut.tar.gz", status=2).stderr

        with (tmp_path / "jobs.tar.gz").open("rb") as pipe:
            assert "Restored 4 jobs" in run("restore", "-", stdin=pipe).stderr

        assert {job: (files_of(api, job), api.job(job)) for job in finished} == finished
        assert api.result(running)
        assert api.result(waiting)
        assert "Restored 0 jobs; 4 were there" in run("restore", "jobs.tar.gz").stderr


def test_what_was_stored_in_format_1_still_opens(run, tmp_path, monkeypatch):
    with Parts(tmp_path, keep_days=1_000_000) as parts:  # the stored job grows old
        parts.up("queue", "gateway")
        api = parts.api()
        monkeypatch.setenv("GAUGEPLAN_QUEUE", parts.settings["queue"])
        run("restore", FORMATS / "backup-1.tar.gz")

        (job,) = api.get("/v1/jobs").json()["jobs"]
        for name, content in files_of(api, job["id"]).items():
            (tmp_path / name).write_bytes(content)

    stored = json_format.ParseDict(
        json.loads((tmp_path / "design.json").read_text()), gaugeplan.Plan()
    )
    again = gaugeplan.design(tmp_path / "study.toml")
    assert [design.sites for design in again.designs] == [design.sites for design in stored.designs]
