"""Uses gaugeplan as a user would, on Anytown: a server on loopback, and a filled-in field sheet."""

import csv
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

ROOT = Path(__file__).resolve().parents[2]
ANYTOWN = ROOT / "examples" / "anytown" / "anytown.inp"

_PATIENCE_S = 180


@contextmanager
def gateway(*arguments: object, **settings: object) -> Iterator[httpx.Client]:
    """Run `gaugeplan serve` with these arguments, and yield a client of its gateway."""
    port = spare_port()
    with (
        serving(*arguments, "--port", port, **settings) as (process, log),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as api,
    ):

        def is_ready() -> bool:
            if process.poll() is not None:
                raise RuntimeError(f"The server stopped:\n{log.read_text()}")
            return api.get("/readyz").is_success

        wait_for(is_ready)
        yield api


@contextmanager
def serving(*arguments: object, **settings: object) -> Iterator[tuple[Any, Path]]:
    """Yield the process of `gaugeplan serve`, and its log."""
    settings = {"ray": "off", "workers": 1, "simulator_processes": 1} | settings
    variables = {k: v for k, v in os.environ.items() if not k.startswith("GAUGEPLAN_")}
    variables |= {f"GAUGEPLAN_{name.upper()}": str(value) for name, value in settings.items()}
    command = [sys.executable, "-m", "gaugeplan", "serve", *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with log.open("wb") as file, subprocess.Popen(command, env=variables, stderr=file) as run:
            try:
                yield run, log
            finally:
                run.terminate()


def spare_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_for(condition: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if value := condition():
                return value
        time.sleep(0.1)
    raise TimeoutError("The server took too long.")


def submit(api: httpx.Client, files: dict[str, Path], **fields: object) -> str:
    uploads = {field: (path.name, path.read_bytes()) for field, path in files.items()}
    return str(api.post("/v1/jobs", files=uploads, data=fields).raise_for_status().json()["id"])


def ended(api: httpx.Client, job_id: str) -> Any:
    return wait_for(lambda: "ended" in (job := api.get(f"/v1/jobs/{job_id}").json()) and job)


def fill_in(sheet: Path, readings: Path) -> None:
    """Write readings of a town a little rougher than its model: each pressure is 1% lower."""
    with sheet.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    quantity, value, unit = (header.index(name) for name in ("quantity", "value", "unit"))
    for row in rows:
        share = 0.99 if row[quantity] == "pressure" else 1.0
        modelled = row[unit + 1]
        row[value] = modelled if row[quantity] == "status" else f"{share * float(modelled):.2f}"
    with readings.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])
