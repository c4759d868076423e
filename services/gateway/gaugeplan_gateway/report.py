"""report.html: one file that works offline."""

from collections.abc import Sequence
from dataclasses import dataclass

import jinja2
import numpy as np

from gaugeplan_core.v1.calibration_pb2 import Calibration
from gaugeplan_core.v1.network_pb2 import NetworkMap
from gaugeplan_core.v1.plan_pb2 import Plan
from gaugeplan_gateway import wording
from gaugeplan_gateway.pipeline import Planned, recommended

_MAP_SIZE = (900, 620)
_MAP_MARGIN = 45
_CHART = {"left": 50, "right": 880, "top": 15, "bottom": 280}

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("gaugeplan_gateway"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True, slots=True)
class _Mark:
    label: str
    x: float
    y: float


def plan_report(planned: Planned) -> str:
    plan, design = planned.plan, recommended(planned.plan)
    canvas = _Canvas(planned.map)
    tested = [load for load in plan.study.loads if load.hydrants]
    return _TEMPLATES.get_template("plan.html").render(
        name=planned.network.name,
        plan=plan,
        design=design,
        wording=wording,
        canvas=canvas,
        loggers=[canvas.mark(site, site) for site in design.sites],
        existing=[canvas.mark(site, site) for site in plan.study.sites.existing],
        sources=[canvas.mark(node.id, node.id) for node in planned.map.nodes if node.source],
        hydrants=[
            canvas.mark(str(number), hydrant.node)
            for number, load in enumerate(tested, 1)
            for hydrant in load.hydrants
        ],
        surveyed=any(node.surveyed for node in planned.map.nodes),
        chart=_chart(plan),
        frame=_CHART,
    )


def calibration_report(name: str, result: Calibration) -> str:
    return _TEMPLATES.get_template("calibration.html").render(
        name=name, result=result, wording=wording
    )


class _Canvas:
    """Fits the network into the map's frame."""

    def __init__(self, drawing: NetworkMap) -> None:
        self._drawing = drawing
        self._nodes = {node.id: node for node in drawing.nodes}
        xy = np.array([(node.x, node.y) for node in drawing.nodes])
        extent = np.maximum(np.ptp(xy, axis=0), 1e-9)
        self._scale = float((np.subtract(_MAP_SIZE, 2 * _MAP_MARGIN) / extent).min())
        self._centre_x, self._centre_y = ((xy.min(axis=0) + xy.max(axis=0)) / 2).tolist()
        self.width, self.height = _MAP_SIZE[0], round(extent[1] * self._scale) + 2 * _MAP_MARGIN

    def mark(self, label: str, node: str) -> _Mark:
        return _Mark(label, *self._point(self._nodes[node].x, self._nodes[node].y))

    def pipes(self) -> str:
        return "".join(self._polyline(link.path) for link in self._drawing.links)

    def _polyline(self, path: Sequence[float]) -> str:
        points = map(self._point, path[0::2], path[1::2])
        return "M" + " ".join(f"{x:g} {y:g}" for x, y in points)

    def _point(self, x: float, y: float) -> tuple[float, float]:
        return (
            round(self.width / 2 + (x - self._centre_x) * self._scale, 1),
            round(self.height / 2 - (y - self._centre_y) * self._scale, 1),
        )


def _chart(plan: Plan) -> dict[str, list[_Mark]]:
    counts = [design.loggers for design in plan.designs]
    top = min(np.ceil(10 * max(design.accuracy_bound for design in plan.designs) + 0.01) / 10, 1.0)

    def mark(label: object, loggers: float, accuracy: float) -> _Mark:
        x = np.interp(
            loggers, (counts[0] - 0.5, counts[-1] + 0.5), (_CHART["left"], _CHART["right"])
        )
        y = np.interp(accuracy, (0, top), (_CHART["bottom"], _CHART["top"]))
        return _Mark(str(label), round(float(x), 1), round(float(y), 1))

    step = -(-(counts[-1] - counts[0] + 1) // 30)
    return {
        "found": [mark(d.loggers, d.loggers, d.accuracy) for d in plan.designs],
        "bound": [mark(d.loggers, d.loggers, d.accuracy_bound) for d in plan.designs],
        "x_ticks": [mark(n, n, 0) for n in range(counts[0], counts[-1] + 1, step)],
        "y_ticks": [mark(f"{y:.1f}", 0, y) for y in np.arange(0, top + 0.01, 0.1).tolist()],
    }
