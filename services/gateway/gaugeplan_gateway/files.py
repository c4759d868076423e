"""The files that the commands write, as bytes."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gaugeplan_core.arrays import Response
from gaugeplan_core.spelling import study_to_toml, to_json
from gaugeplan_core.v1.calibration_pb2 import Calibrated
from gaugeplan_core.v1.network_pb2 import NetworkMap
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_gateway.pipeline import NETWORK_COPY, Planned, recommended
from gaugeplan_gateway.report import calibration_report, plan_report

PLAN, FIELD_SHEET, SENSITIVITIES = "design.json", "field-sheet.csv", "sensitivities.npz"
PLAN_FILES = (
    *("report.html", PLAN, FIELD_SHEET, "sites.csv", "sites.geojson", "curve.csv"),
    *("study.toml", NETWORK_COPY),
)
CALIBRATION = "calibration.json"
CALIBRATION_FILES = ("report.html", CALIBRATION, "calibrated.inp", "study.toml", NETWORK_COPY)
_FORMULA = re.compile(r"(?![+-]?[\d.]+$)[=+\-@\t\r]")


def plan_files(planned: Planned) -> dict[str, bytes]:
    plan = planned.plan
    nodes = {node.id: node for node in planned.map.nodes}
    sites = [nodes[site] for site in recommended(plan).sites]
    return {
        "report.html": plan_report(planned).encode(),
        PLAN: to_json(plan).encode(),
        FIELD_SHEET: csv_file(
            ("load", "site", "quantity", "value", "unit", "predicted"), _field_rows(planned)
        ),
        "sites.csv": csv_file(
            ("site", "x", "y"), ((s.id, *((s.x, s.y) if s.surveyed else ("", ""))) for s in sites)
        ),
        "sites.geojson": _geojson(sites),
        "curve.csv": csv_file(
            ("loggers", "accuracy", "accuracy_bound", "proven_optimal", "sites"),
            (
                (
                    d.loggers,
                    d.accuracy,
                    d.accuracy_bound,
                    str(d.proven_optimal).lower(),
                    " ".join(d.sites),
                )
                for d in plan.designs
            ),
        ),
        "study.toml": study_to_toml(plan.study).encode(),
        NETWORK_COPY: planned.network.content,
    }


def calibration_files(name: str, calibrated: Calibrated) -> dict[str, bytes]:
    return {
        "report.html": calibration_report(name, calibrated.calibration).encode(),
        CALIBRATION: to_json(calibrated.calibration).encode(),
        "calibrated.inp": calibrated.network,
        "study.toml": study_to_toml(calibrated.study).encode(),
        NETWORK_COPY: calibrated.network,
    }


def sensitivity_archive(study: Study, response: Response) -> bytes:
    archive = io.BytesIO()
    np.savez(
        archive,
        head=response.roughness_m,
        sites=np.array([*study.sites.candidates, *study.sites.existing]),
        loads=np.array([load.name for load in study.loads]),
        groups=np.array([group.name for group in study.groups]),
    )
    return archive.getvalue()


def _field_rows(planned: Planned) -> Iterator[Sequence[object]]:
    study = planned.plan.study
    row_of = {
        site: row for row, site in enumerate([*study.sites.candidates, *study.sites.existing])
    }
    sites = [*recommended(planned.plan).sites, *study.sites.existing]
    for column, load in enumerate(study.loads):
        for hydrant in load.hydrants:
            yield load.name, hydrant.node, "hydrant flow", "", "L/s", hydrant.flow_lps
        for site in sites:
            pressure_m = planned.response.pressure_m[row_of[site], column]
            if not math.isnan(pressure_m):
                yield load.name, site, "pressure", "", "m", round(float(pressure_m), 3)


def csv_file(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark, which trips simple readers of plain ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running an id such as `=1+1`."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _geojson(sites: Sequence[NetworkMap.Node]) -> bytes:
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [site.x, site.y]}
            if site.surveyed
            else None,
            "properties": {"site": site.id},
        }
        for site in sites
    ]
    collection = {"type": "FeatureCollection", "features": features}
    return (json.dumps(collection, indent=2, ensure_ascii=False) + "\n").encode()
