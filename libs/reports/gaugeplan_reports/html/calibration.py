"""The report of a calibration."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from gaugeplan_core.v1.calibration_pb2 import Calibrated, Estimate
from gaugeplan_reports.html import map_data
from gaugeplan_reports.html.charts import Axis
from gaugeplan_reports.html.measures import Measures
from gaugeplan_reports.html.render import report

_KINDS = {"pressure": "pressure", "head": "length", "tank level": "length", "flow": "flow"}
_FACTOR_LIMITS = (0.8, 0.95, 1.05, 1.25)
_FACTOR_TICKS = (0.1, 0.2, 0.5, 0.7, 0.9, 1, 1.1, 1.4, 2, 5, 10)
_WIDEST_LOG = math.log(12)
_MOST_POINTS, _MOST_ROWS = 3000, 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class Row:
    """A residual in metres, or in L/s."""

    load: str
    site: str
    quantity: str
    observed: float
    before: float
    after: float
    outlier: bool

    @property
    def kind(self) -> str:
        return _KINDS[self.quantity]


def calibration_report(name: str, calibrated: Calibrated) -> str:
    result, measures = calibrated.calibration, Measures(calibrated.map.units)
    rows = [
        Row(
            load=r.load,
            site=r.site,
            quantity=r.quantity,
            observed=r.observed * size,
            before=r.before * size,
            after=r.after * size,
            outlier=r.outlier,
        )
        for r, size in zip(result.residuals, calibrated.unit_sizes, strict=False)
    ]
    groups = [] if result.macro else calibrated.study.groups
    return report(
        "calibration",
        name,
        calibrated.map,
        measures,
        result=result,
        study=calibrated.study,
        factors=_factors(result.parameters),
        scatters=[_scatter(own) for q in _KINDS if (own := [r for r in rows if r.quantity == q])],
        rows=_listed(rows),
        data={
            "units": measures.as_data(),
            "network": map_data.drawn(calibrated.map, groups),
            "groups": [
                {"name": estimate.group, "factor": estimate.factor, "line": _factor_class(estimate)}
                for estimate in result.parameters[: len(groups)]
            ],
            "factors": _factor_lines(),
            "ungrouped": map_data.NO_GROUP_LINE,
            "plain": map_data.line("pipe", map_data.UNSEEN, 1.2),
            "gauges": _gauges(rows),
        },
    )


def _factors(estimates: Sequence[Estimate]) -> dict[str, Any]:
    """Return each interval on one logarithmic axis around 1, cut off where that ends."""

    def log(factor: float) -> float:
        return min(max(math.log(factor or 1e-9), -_WIDEST_LOG), _WIDEST_LOG)

    logs = [[log(f) for f in (e.factor_low, e.factor, e.factor_high)] for e in estimates]
    reach = max(0.12, *(abs(value) for three in logs for value in three))
    axis = Axis.around(-reach, reach, 0.04)
    ticks = [t for t in _FACTOR_TICKS if t == 1 or reach / 3.5 < abs(math.log(t)) <= reach]
    return {
        "places": [[axis(value) for value in three] for three in logs],
        "ticks": [(f"{tick:g}", axis(math.log(tick))) for tick in ticks],
    }


def _factor_class(estimate: Estimate) -> int:
    return (
        bisect.bisect(_FACTOR_LIMITS, estimate.factor) if estimate.seen else len(_FACTOR_LIMITS) + 1
    )


def _factor_lines() -> list[dict[str, object]]:
    between = [f"× {low:g} to {high:g}" for low, high in itertools.pairwise(_FACTOR_LIMITS)]
    labels = [f"under × {_FACTOR_LIMITS[0]:g}", *between, f"over × {_FACTOR_LIMITS[-1]:g}"]
    return map_data.graded_lines(labels, map_data.UNDER_TO_OVER)


def _scatter(rows: list[Row]) -> dict[str, Any]:
    """A wild reading does not stretch the axes: it is counted as off the chart."""
    sound = [row for row in rows if not row.outlier] or rows
    values = [v for row in sound for v in (row.observed, row.before, row.after) if math.isfinite(v)]
    x = Axis.around(min(values), max(values), 0.06)
    inside = [row for row in rows if all(x.low <= v <= x.high for v in (row.observed, row.after))]
    return {
        "quantity": rows[0].quantity,
        "kind": rows[0].kind,
        "x": x,
        "y": Axis(x.low, x.high, upward=True),
        "points": inside[:: math.ceil(len(inside) / _MOST_POINTS) or 1],
        "count": len(rows),
    }


def _listed(rows: list[Row]) -> list[Row]:
    """Of very many, return the outliers and then the worst."""
    if len(rows) <= _MOST_ROWS:
        return rows
    return sorted(rows, key=lambda row: (not row.outlier, -abs(row.after - row.observed)))[
        :_MOST_ROWS
    ]


def _largest(residuals: Iterable[float]) -> float:
    largest = max(residuals, key=math.fabs)
    return round(largest, 4)


def _gauges(rows: list[Row]) -> list[dict[str, object]]:
    """Return each site's largest residual. Outliers count only where it has nothing else."""
    by_gauge = defaultdict(list)
    for row in rows:
        if math.isfinite(row.before) and math.isfinite(row.after):
            by_gauge[row.site, row.kind].append(row)
    gauges: list[dict[str, object]] = []
    for (site, kind), own in by_gauge.items():
        used = [row for row in own if not row.outlier] or own
        gauges.append(
            {
                "site": site,
                "kind": kind,
                "outliers": sum(row.outlier for row in own),
                "before": _largest(row.before - row.observed for row in used),
                "after": _largest(row.after - row.observed for row in used),
            }
        )
    return gauges
