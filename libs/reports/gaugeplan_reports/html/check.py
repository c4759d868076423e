"""The report of a check: one page, with no script."""

from gaugeplan_core.v1.check_pb2 import Check, CheckedGauge
from gaugeplan_reports.html.render import plain_page
from gaugeplan_reports.wording import fit, gauges
from gaugeplan_reports.wording.model_units import ModelUnits

_WIDTH, _HEIGHT = 240, 48
_LEAST_SPAN = 3.0  # in m or L/s, so that noise does not look like a fault


def check_report(result: Check) -> str:
    units = ModelUnits(result.units)
    return plain_page(
        "check",
        result=result,
        units=units,
        columns=gauges.COLUMNS,
        rows=[(gauges.row(gauge, units), gauge.faulty, _lines(gauge)) for gauge in result.gauges],
        warnings=fit.other_warnings(result),
        size=(_WIDTH, _HEIGHT),
    )


def _lines(gauge: CheckedGauge) -> dict[str, str]:
    """Return the points of the two traces, each gauge on a scale of its own."""
    if len(gauge.observed) < 2:
        return {}
    values = [*gauge.observed, *gauge.modelled]
    middle, span = (max(values) + min(values)) / 2, max(max(values) - min(values), _LEAST_SPAN)
    step = _WIDTH / (len(gauge.observed) - 1)
    return {
        name: " ".join(
            f"{index * step:.0f},{_HEIGHT * (0.5 - 0.9 * (value - middle) / span):.1f}"
            for index, value in enumerate(trace)
        )
        for name, trace in (("modelled", gauge.modelled), ("observed", gauge.observed))
    }
