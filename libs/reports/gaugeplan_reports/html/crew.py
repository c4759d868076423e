"""What the crew's pages need, for their template and for their scripts."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from gaugeplan_core.results import FIELD_COLUMNS
from gaugeplan_core.v1.network_pb2 import NetworkMap
from gaugeplan_reports.field_sheet import field_sheet, sheet_rows
from gaugeplan_reports.gis import places_of
from gaugeplan_reports.html.ground import map_links
from gaugeplan_reports.visits import Visit


def crew_places(
    visits: Sequence[Visit], network_map: NetworkMap, crs: str, loggers: Iterable[str] = ()
) -> dict[str, dict[str, Any]]:
    """Return the `xy` and the map `link` of each junction that a crew goes to."""
    nodes = [*loggers]
    for visit in visits:
        nodes += [hydrant.node for hydrant in visit.load.hydrants]
        nodes += [*visit.load.gauges, watched_site(visit)]
    links = map_links(network_map, crs, nodes)
    return {
        place.site: {"xy": place.xy, "link": links.get(place.site)}
        for place in places_of(network_map, nodes, ())
    }


def watched_site(visit: Visit) -> str:
    """Return the stop gauge's junction, or without one the customer who has the least pressure."""
    return (visit.test.stop_site or visit.test.lowest_junction) if visit.test else ""


def crew_data(visits: Sequence[Visit]) -> dict[str, object]:
    return {
        "columns": FIELD_COLUMNS,
        # A browser keeps what is typed under this name, so another plan's pages start empty.
        "campaign": hashlib.sha256(field_sheet(visits)).hexdigest()[:16],
        "visits": [
            {
                "load": visit.load.name,
                "hydrants": [hydrant.node for hydrant in visit.load.hydrants],
                "gauges": visit.load.gauges[:],
                "watched": watched_site(visit),
                "rows": [asdict(row) | {"kind": row.kind} for row in sheet_rows(visit)],
            }
            for visit in visits
        ],
    }


def xy_digits(network: NetworkMap) -> int:
    """Return the decimals that place a site: more for degrees than for metres."""
    span = np.ptp([node.x for node in network.nodes[:: len(network.nodes) // 100 + 1]])
    return 1 if span > 100 else 3 if span > 2 else 6
