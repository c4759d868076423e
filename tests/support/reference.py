"""A study's heads and sensitivities from WNTR's own hydraulic solver, with no code of gaugeplan's.

WNTR's solver gives doubles. Its EPANET gives singles, too coarse for differences.
"""

import math

import numpy as np
import wntr

STEP = 1e-3


def reference_heads_m(path, hydrants=(), pipes=(), factor=1.0):
    """Return the junctions' heads at the start, with the pipes' roughness times the factor."""
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.time.duration = 0
    model.add_pattern("steady", [1.0])
    for hydrant in hydrants:
        model.get_node(hydrant["node"]).add_demand(hydrant["flow_lps"] / 1000, "steady")
    for pipe in pipes:
        model.get_link(pipe).roughness *= factor
    results = wntr.sim.WNTRSimulator(model).run_sim(convergence_error=True)
    return results.node["head"].iloc[0][model.junction_name_list]


def reference_sensitivities_m(path, study):
    """Return junctions × loads × groups of dH/d ln C, by central differences. `study` is TOML."""

    def derivative(load, group):
        smoother, rougher = (
            reference_heads_m(path, load.get("hydrants", ()), group["pipes"], math.exp(step))
            for step in (STEP, -STEP)
        )
        return (smoother - rougher).to_numpy() / (2 * STEP)

    by_load = [[derivative(load, group) for group in study["groups"]] for load in study["loads"]]
    return np.transpose(by_load, (2, 0, 1))
