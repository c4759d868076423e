"""What a model's coordinates mean on the ground: a map's scale, its north, and links to places."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.v1.network_pb2 import NetworkMap
from gaugeplan_reports.projection import Projection

_M_PER_DEGREE = 111_200.0  # of latitude, to half a per cent
_MOST_PIPES, _FEWEST_PIPES = 2000, 3
# A drawing is to scale if this share of its pipes is drawn within this fraction of their lengths.
_AGREEING, _TOLERANCE = 0.7, 0.1
_MAP_LINK = "https://www.openstreetmap.org/?mlat={1:.6f}&mlon={0:.6f}#map=18/{1:.6f}/{0:.6f}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Ground:
    source: str = ""  # of the scale: "crs", "pipes", or empty if the drawing has none
    m_per_y: float = 0.0
    stretch: float = 1.0  # the length of a unit of x, in units of y: under 1 for degrees
    north_degrees: float = 0.0  # clockwise from the y axis


def ground_of(network_map: NetworkMap, crs: str) -> Ground:
    xy = np.array([(node.x, node.y) for node in network_map.nodes if node.surveyed])
    if not len(xy):
        return Ground()
    middle = np.median(xy, axis=0)
    if (project := _projection(crs)) and (ground := _from_crs(project, middle, np.ptp(xy, axis=0))):
        return ground
    if (np.abs(middle) < (180, 85)).all():
        as_degrees = _from_pipes(network_map, math.cos(math.radians(middle[1])))
        if abs(as_degrees.m_per_y / _M_PER_DEGREE - 1) < _TOLERANCE:
            return as_degrees
    return _from_pipes(network_map, 1.0)


def map_links(network_map: NetworkMap, crs: str, nodes: Iterable[str]) -> dict[str, str]:
    """Return a street map's address for each of these nodes that can be placed on Earth."""
    wanted = set(nodes)
    placed = [node for node in network_map.nodes if node.surveyed and node.id in wanted]
    if not placed or not (project := _projection(crs)):
        return {}
    degrees = project(np.array([(node.x, node.y) for node in placed]))
    return {
        node.id: _MAP_LINK.format(*point)
        for node, point in zip(placed, degrees, strict=True)
        if (np.abs(point) <= (180, 90)).all()
    }


def on_tiles(xy: Floats, crs: str) -> Floats:
    """Return where points are on the one street tile that holds the world, from its top left."""
    east, north = np.radians(Projection(crs)(xy)).T
    return np.column_stack([0.5 + east / math.tau, 0.5 - np.arcsinh(np.tan(north)) / math.tau])


def _projection(crs: str) -> Projection | None:
    try:
        return Projection(crs) if crs else None
    except InvalidInputError:  # a plan refuses such a CRS, but a calibration has no need of one
        return None


def _from_crs(project: Projection, middle: Floats, size: Floats) -> Ground | None:
    step = float(size.max()) / 10
    degrees = project(middle + np.array([(0, 0), (step, 0), (0, step)]))
    if not step or not (np.abs(degrees) <= (180, 90)).all():
        return None
    east, north = ((degrees[1:] - degrees[0] + 180) % 360 - 180).T
    east *= math.cos(math.radians(degrees[0, 1]))
    m_per_x, m_per_y = _M_PER_DEGREE * np.hypot(east, north) / step
    if not m_per_x or not m_per_y:
        return None
    return Ground(
        source="crs",
        m_per_y=float(m_per_y),
        stretch=float(m_per_x / m_per_y),
        north_degrees=-math.degrees(math.atan2(east[1], north[1])),
    )


def _from_pipes(network_map: NetworkMap, stretch: float) -> Ground:
    nodes, links, ratios = network_map.nodes, network_map.links, []
    for link in links[:: len(links) // _MOST_PIPES + 1]:
        if link.length_m and nodes[link.start].surveyed and nodes[link.end].surveyed:
            steps = np.diff(np.reshape(link.path, (-1, 2)), axis=0) * (stretch, 1)
            if drawn := np.hypot(*steps.T).sum():
                ratios.append(link.length_m / drawn)
    if len(ratios) < _FEWEST_PIPES:
        return Ground()
    m_per_y = float(np.median(ratios))
    if np.mean(np.abs(np.array(ratios) / m_per_y - 1) < _TOLERANCE) < _AGREEING:
        return Ground()
    return Ground(source="pipes", m_per_y=m_per_y, stretch=stretch)
