"""Whatever a release offered is still there. Additions pass."""

import copy
import json
from pathlib import Path

import pytest
import surface

import gaugeplan

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))
FIRST = json.loads(RELEASES[0].read_text())
FORM = "route > POST /v1/jobs > multipart/form-data"


def test_nothing_that_was_released_is_lost_or_changed():
    present = surface.describe()
    for path in RELEASES:
        found = surface.breaks(json.loads(path.read_text()), present)
        assert not found, "\n".join([f"Since {path.parent.name}:", *found])


@pytest.mark.parametrize(
    "item",
    [
        "python > skeletonize",
        "python > design > time_limit",
        "python > Sensitivities > flow",
        "python > InvalidInputError > is a ValueError",
        "module > gaugeplan_core.v1.gateway_pb2_grpc > GatewayServiceStub",
        "module > gaugeplan_core.v1.job_pb2 > Work",
        "command > design > --tests-by",
        "command > calibrate > argument 2",
        "route > DELETE /v1/jobs/{id}",
        "route > GET /v1/jobs > query page_token",
        "route > POST /v1/jobs > header idempotency-key",
        f"{FORM} score_meters",
        "setting > GAUGEPLAN_KEEP_DAYS",
        "setting > GAUGEPLAN_OPCUA_SECURITY",
        "study key > series.tags.NAME.unit",
        "file > design > curve.csv > accuracy_bound",
        "file > design with meters > sites.csv > instrument",
        "file > calibrate > calibrated.inp",
        "job file > sensitivities > sensitivities.npz",
        "metric > gaugeplan_queue_depth",
        "metric > gaugeplan_jobs_ended > outcome",
    ],
)
def test_a_lost_item_is_named(item):
    present = {name: facts for name, facts in FIRST.items() if name != item}
    assert surface.breaks(FIRST, present) == [f"{item} is lost"]


@pytest.mark.parametrize(
    ("item", "facts", "is_break"),
    [
        ("command > design > --seed", {"required": True}, True),
        ("command > design > --budget", {"type": "int"}, True),
        ("setting > GAUGEPLAN_KEEP_DAYS", {"default": "7"}, True),
        ("file > design > sites.csv > x", {"position": 2}, True),
        (f"{FORM} owner", {"required": True}, True),
        (f"{FORM} owner", {"required": False}, False),
        ("command > skeletonize > --out", {"required": False}, False),
        ("command > export > argument 1", {"required": True}, False),
    ],
)
def test_only_a_change_that_can_break_a_caller_is_named(item, facts, is_break):
    present = copy.deepcopy(FIRST)
    present.setdefault(item, {}).update(facts)
    assert [item in found for found in surface.breaks(FIRST, present)] == [True] * is_break


def test_a_function_with_another_signature_is_caught(monkeypatch):
    def skeletonize(model, source, *, diameter_mm, keep=("1",), crs=None): ...

    monkeypatch.setattr(gaugeplan, "skeletonize", skeletonize, raising=False)
    released = {item: facts for item, facts in FIRST.items() if item.startswith("python")}

    assert surface.breaks(released, surface.as_surface(surface.python_names())) == [
        "python > skeletonize > out is lost",
        "python > skeletonize > keep: its default was None, and is now \"('1',)\"",
        "python > skeletonize > model is new, and required",
        "python > skeletonize > source: its position was 0, and is now 1",
    ]
