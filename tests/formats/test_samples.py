"""What release 0.1.0 stored opens whole. tools/release/samples.py made the samples with it.

The sites, F1 and its bounds are promised. A fit's numbers, `sd` and the warnings may improve.
"""

import csv
import hashlib
import json
import tarfile
from pathlib import Path

import pytest
from google.protobuf import json_format

import gaugeplan
from gaugeplan_core.json_text import to_dict
from support.fleet import Api, Parts, Processes, free_port

SAMPLES = Path(__file__).parent / "0.1.0"
JOBS = json.loads((SAMPLES / "jobs.json").read_text())
KEEP_DAYS = 1_000_000  # the samples' jobs grow old


def assert_holds(now, then):
    """Every stored value is there, whatever has been added beside it."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value)
    elif isinstance(then, list):
        for new, old in zip(now, then, strict=True):
            assert_holds(new, old)
    else:
        assert now == then


def assert_same_designs(now, stored):
    then = json_format.Parse(stored.read_text(), gaugeplan.Plan())
    assert (now.recommended, now.knee) == (then.recommended, then.knee)
    for new, old in zip(
        [*now.designs, *now.cost_curve], [*then.designs, *then.cost_curve], strict=True
    ):
        assert (new.sites, new.meters, new.cost) == (old.sites, old.meters, old.cost)
        assert new.proven_optimal == old.proven_optimal
        assert new.accuracy == pytest.approx(old.accuracy, rel=1e-9)
        assert new.accuracy_bound == pytest.approx(old.accuracy_bound, rel=1e-6)
    assert_holds(to_dict(now.study), json.loads(stored.read_text())["study"])


def assert_serves_the_jobs(api):
    listed = [job["id"] for job in api.get("/v1/jobs").json()["jobs"]]
    assert listed == [stored["job"]["id"] for stored in reversed(JOBS.values())]
    for kind in ("design", "calibration", "failed", "cancelled"):
        job, digests = JOBS[kind]["job"], JOBS[kind]["sha256"]
        assert_holds(api.job(job["id"]), job)
        files = {name: api.result(job["id"], name) for name in job["files"]}
        assert {name: hashlib.sha256(files[name]).hexdigest() for name in files} == digests


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("plan/design.json", gaugeplan.Plan),
        ("calibration/calibration.json", gaugeplan.Calibration),
    ],
)
def test_a_stored_result_parses_with_no_field_unknown_or_changed(name, kind):
    text = (SAMPLES / name).read_text()
    assert_holds(to_dict(json_format.Parse(text, kind())), json.loads(text))


@pytest.mark.parametrize(
    ("folder", "stored"), [("plan", "plan/design.json"), ("calibration", "next-design.json")]
)
def test_a_stored_study_gives_the_designs_that_it_gave(folder, stored):
    assert_same_designs(gaugeplan.design(SAMPLES / folder / "study.toml"), SAMPLES / stored)


@pytest.mark.parametrize("folder", ["plan", "calibration"])
def test_a_stored_study_is_calibrated_with_every_reading_of_a_stored_sheet(folder, tmp_path):
    sheet = SAMPLES / "readings.csv"
    rows = csv.DictReader(sheet.read_text().splitlines())
    read = {(r["load"], r["site"], float(r["value"])) for r in rows if "hyd" not in r["quantity"]}
    then = json.loads((SAMPLES / "calibration" / "calibration.json").read_text())

    now = gaugeplan.calibrate(SAMPLES / folder / "study.toml", sheet, out=tmp_path)

    assert {(r.load, r.site, round(r.observed, 2)) for r in now.residuals} == read
    assert [p.group for p in now.parameters] == [p["group"] for p in then["parameters"]]
    assert gaugeplan.score(tmp_path / "study.toml", "90,120").accuracy > 0


def test_a_stored_data_folder_is_served_and_its_queued_job_runs(tmp_path):
    with tarfile.open(SAMPLES / "store.tar.gz") as archive:
        archive.extractall(tmp_path / "data", filter="data")
    settings = {"ray": "off", "workers": 1, "simulator_processes": 1, "keep_days": KEEP_DAYS}
    with Processes(tmp_path, **settings) as fleet, Api(free_port()) as api:
        fleet.start("--port", api.port, "--data", "data")
        api.wait_until_ready()

        assert_serves_the_jobs(api)
        plan = json_format.Parse(api.result(JOBS["queued"]["job"]["id"]), gaugeplan.Plan())
        assert_same_designs(plan, SAMPLES / "plan" / "design.json")


def test_a_stored_backup_restores_every_job(run, tmp_path, monkeypatch):
    with Parts(tmp_path, keep_days=KEEP_DAYS) as parts:
        parts.up("queue", "gateway")
        api = parts.api()
        monkeypatch.setenv("GAUGEPLAN_QUEUE", parts.settings["queue"])

        assert "Restored 5 jobs" in run("restore", SAMPLES / "backup.tar.gz").stderr

        assert_serves_the_jobs(api)
        assert_holds(api.job(JOBS["queued"]["job"]["id"]), JOBS["queued"]["job"])
