"""The plan as layers for a GIS."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.v1.network_pb2 import NetworkMap
from gaugeplan_core.v1.plan_pb2 import Design


@dataclass(frozen=True, slots=True)
class Place:
    site: str
    instrument: str  # "logger" or "meter"
    xy: tuple[float, float] | None  # None if the model does not say where it is


def places_of(drawing: NetworkMap, design: Design) -> Iterator[Place]:
    sites, meters = set(design.sites), set(design.meters)
    for node in drawing.nodes:
        if node.id in sites:
            yield Place(node.id, "logger", (node.x, node.y) if node.surveyed else None)
    for link in drawing.links if meters else ():
        if link.id in meters:
            surveyed = drawing.nodes[link.start].surveyed and drawing.nodes[link.end].surveyed
            yield Place(link.id, "meter", halfway(link.path) if surveyed else None)


def halfway(path: Sequence[float]) -> tuple[float, float]:
    x, y = np.reshape(path, (-1, 2)).T
    along = np.append(0, np.hypot(np.diff(x), np.diff(y)).cumsum())
    return float(np.interp(along[-1] / 2, along, x)), float(np.interp(along[-1] / 2, along, y))


def sites_geojson(places: Sequence[Place]) -> bytes:
    features = [
        {
            "type": "Feature",
            "geometry": place.xy and {"type": "Point", "coordinates": place.xy},
            "properties": {"site": place.site, "instrument": place.instrument},
        }
        for place in places
    ]
    collection = {"type": "FeatureCollection", "features": features}
    return (json.dumps(collection, indent=2, ensure_ascii=False) + "\n").encode()
