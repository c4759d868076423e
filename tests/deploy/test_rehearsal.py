"""The manifests, run as processes. rehearsal.py holds the checks."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.manifests import BIN
from support.networks import ROOT
from support.tools import NAMESPACE, need

pytestmark = pytest.mark.soak


def rehearse(scene, folder, *arguments):
    command = [
        *NAMESPACE,
        sys.executable,
        Path(__file__).with_name("rehearsal.py"),
        scene,
        folder,
        *arguments,
    ]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=400)
    log = (folder / "log.jsonl").read_text()[-3000:] if done.returncode else ""
    assert done.returncode == 0, done.stdout[-300:] + done.stderr + log


def install_as_the_dockerfile_does(folder):
    """Follow the build stage's COPY and RUN lines. Return the entry point, and its folder."""
    build, image = (ROOT / "Dockerfile").read_text().replace("\\\n", "").split("\nFROM ")[1:]
    source, prefix = folder / "source", re.search(r"COPY --from=build (\S+)", image)[1]
    source.mkdir()
    for line in re.findall(r"^COPY (.*)", build, re.M):
        *names, target = line.split()
        for name in names:
            assert f"!{name}\n" in (ROOT / ".dockerignore").read_text()
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(
                ROOT / name, source / target
            )
    get_uv, install = re.findall(r"^RUN (.*)", build, re.M)
    assert get_uv.split()[-1] in (ROOT / "requirements.lock").read_text().split()  # so we have it
    environment = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}", "UV_PYTHON": sys.executable}
    subprocess.run(
        install.replace(prefix, str(folder / "image")),
        shell=True,
        cwd=source,
        env=environment,
        check=True,
    )
    shutil.rmtree(source)
    path = re.search(r"ENV PATH=([^:]+)", image)[1].replace(prefix, str(folder / "image"))
    assert Path(path, "gaugeplan").exists()
    return re.search(r"ENTRYPOINT (.*)", image)[1], path


def test_the_base_runs_a_job_on_both_simulators_and_fills_the_dashboard(tmp_path):
    need("prometheus", namespace=True)

    rehearse("base", tmp_path, *install_as_the_dockerfile_does(tmp_path))


def test_the_replicated_queue_shows_keda_its_lag_and_outlives_its_leader(tmp_path):
    need(namespace=True)

    rehearse("queue", tmp_path)
