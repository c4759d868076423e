"""`buf breaking` finds nothing in protos/ that would break a client of a release."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

PROTOS = Path(__file__).resolve().parents[2] / "protos"
IMAGES = sorted(Path(__file__).parent.glob("*/protos.binpb"))
BUF = shutil.which("buf", path=sysconfig.get_path("scripts"))


def breaking(protos, image=IMAGES[0]):
    command = [BUF, "breaking", protos, "--against", image]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def edited(folder, *edits):
    shutil.copytree(PROTOS, folder, dirs_exist_ok=True)
    for name, old, new in edits:
        path = folder / "gaugeplan" / "v1" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
    return folder


@pytest.mark.parametrize("image", IMAGES, ids=lambda image: image.parent.name)
def test_the_protos_keep_what_was_released(image):
    done = breaking(PROTOS, image)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("edits", "named"),
    [
        ([("job.proto", "uint32 attempts = 10;", "")], '"attempts" on message "Job" was deleted'),
        ([("job.proto", "attempts = 10;", "attempts = 900;")], 'field "10" with name "attempts"'),
        ([("job.proto", "uint32 attempts", "uint32 starts")], 'from "attempts" to "starts"'),
        ([("gateway.proto", "rpc CancelJob(", "rpc StopJob(")], 'RPC "CancelJob"'),
        (  # the same on the wire, but another import in Python
            [
                ("job.proto", "message JobRecord {", "message Other {"),
                ("gateway.proto", "service ", "message JobRecord {}\nservice "),
            ],
            'message "JobRecord" was deleted from file',
        ),
    ],
    ids=["removed", "renumbered", "renamed", "rpc", "moved"],
)
def test_a_breaking_change_is_named(tmp_path, edits, named):
    done = breaking(edited(tmp_path, *edits))
    assert done.returncode != 0
    assert named in done.stdout


def test_a_new_field_passes(tmp_path):
    protos = edited(tmp_path, ("job.proto", "message Job {", "message Job { string note = 900;"))
    assert breaking(protos).returncode == 0
