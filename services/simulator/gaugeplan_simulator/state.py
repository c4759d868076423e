"""One solved load."""

from dataclasses import dataclass

from gaugeplan_core.arrays import Floats, Indices, Mask
from gaugeplan_simulator.engine import Outcome


@dataclass(frozen=True, slots=True, kw_only=True)
class SteadyState:
    """One solve, in the network's own order of nodes and links."""

    outcome: Outcome
    restless_links: list[int]  # keep changing their state, in a solve that is not balanced
    roughness: Floats  # of the pipes, in this solve
    head_m: Floats
    flow_m3_s: Floats
    link_state: Indices  # of `engine.State`
    is_open: Mask
    setting: Floats  # of the links after the pipes, in the file's units

    # Of junctions:
    pressure_m: Floats
    cut_off: Mask  # no water can get there, so its head is arbitrary and its demand is left out
    demand_m3_s: Floats  # as delivered, without the hydrants
    emitter_m3_s: Floats | None
    hydrant_m3_s: dict[int, float]
