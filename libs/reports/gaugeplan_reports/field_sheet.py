"""The sheet on which a crew writes its readings."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from gaugeplan_core.results import Planned, recommended
from gaugeplan_core.sensitivities import rows_of

FIELD_COLUMNS = ("load", "site", "quantity", "value", "unit", "predicted")


def field_rows(planned: Planned) -> Iterator[Sequence[object]]:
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
            yield load.name, hydrant.node, "hydrant flow", "", "L/s", hydrant.flow_lps
        for quantity, unit, values, rows in kinds:
            for site, row in rows.items():
                if not math.isnan(value := float(values[row, column])):
                    yield load.name, site, quantity, "", unit, round(value, 3)


# A row as `design` writes it: the value, after the quantity, is empty.
_BLANK_ROW = re.compile(rb".*,(pressure|flow|hydrant flow),,[^,]*,[^,]*")


def is_filled_in(sheet: Path) -> bool:
    return not all(_BLANK_ROW.fullmatch(row) for row in sheet.read_bytes().splitlines()[1:] if row)
