"""A check's gauges, as rows of a table."""

from gaugeplan_core.notices import Flow, Pressure
from gaugeplan_core.v1.check_pb2 import CheckedGauge
from gaugeplan_reports.wording.model_units import ModelUnits

COLUMNS = ("Gauge", "Quantity", "Readings", "Above the model: mean", "Farthest", "State")


def row(gauge: CheckedGauge, units: ModelUnits) -> tuple[str, ...]:
    if not gauge.observed:
        return gauge.site, "", "0", "", "", "silent"
    kind = Flow if gauge.quantity == "flow" else Pressure
    mean, largest = (
        "+-"[value < 0] + units.quantity(kind(abs(value)), ".2f")
        for value in (gauge.mean_difference, gauge.largest_difference)
    )
    state = "faulty" if gauge.faulty else ""
    return gauge.site, gauge.quantity, f"{len(gauge.observed):,}", mean, largest, state
