"""The sheet on which a crew writes its readings."""

import csv
import io
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

from gaugeplan_core.results import FIELD_COLUMNS, Planned, recommended
from gaugeplan_core.sensitivities import rows_of
from gaugeplan_reports.csv_text import csv_file

_PLANNED_QUANTITIES = ("pressure", "flow", "hydrant flow")


def field_sheet(planned: Planned) -> bytes:
    rows = ([row.get(column, "") for column in FIELD_COLUMNS] for row in _rows(planned))
    return csv_file(FIELD_COLUMNS, rows)


def _rows(planned: Planned) -> Iterator[dict[str, object]]:
    study, design, sensitivities = (
        planned.plan.study,
        recommended(planned.plan),
        planned.sensitivities,
    )
    kinds = [("pressure", "m", sensitivities.pressure_m, rows_of(study.sites, design.sites))]
    if sensitivities.flows:
        kinds.append(
            ("flow", "L/s", sensitivities.flows.flow_lps, rows_of(study.meters, design.meters))
        )
    for column, load in enumerate(study.loads):
        for hydrant in load.hydrants:
            yield _row(load.name, hydrant.node, "hydrant flow", "L/s", hydrant.flow_lps)
        for quantity, unit, values, rows in kinds:
            for site, row in rows.items():
                if not math.isnan(value := float(values[row, column])):
                    yield _row(load.name, site, quantity, unit, round(value, 3))


def _row(load: str, site: str, quantity: str, unit: str, predicted: float) -> dict[str, object]:
    return {"load": load, "site": site, "quantity": quantity, "unit": unit, "predicted": predicted}


def is_filled_in(sheet: Path) -> bool:
    """A sheet that was saved in another layout counts as filled in, so that no work is lost."""
    text = sheet.read_bytes().decode("utf-8-sig", errors="replace")
    try:
        return not all(map(_is_blank, csv.DictReader(io.StringIO(text, newline=""))))
    except csv.Error:
        return True


def _is_blank(row: Mapping[str, str]) -> bool:
    has_notes = any(cell for column, cell in row.items() if column not in FIELD_COLUMNS)
    return row.get("value") == "" and row.get("quantity") in _PLANNED_QUANTITIES and not has_notes
