"""The derivatives of the heads by each group's roughness: exact, or by forward differences."""

import math
from collections.abc import Callable

import numpy as np

from gaugeplan_core.arrays import Floats, Indices, Response, hydrant_columns
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.study_pb2 import Load, Study
from gaugeplan_simulator.model import Model
from gaugeplan_simulator.network import Network
from gaugeplan_simulator.state import SteadyState

STAGE = "Computing sensitivities"
# Of θ. A smaller step drowns in the solver's noise, and a larger one sees the curvature.
_FORWARD_STEP = 1e-3

# Returns sites × (groups, then the demand level, then each of the load's hydrants).
Derivatives = Callable[[Load, SteadyState], Floats]


def respond(model: Model, study: Study, method: str, progress: Progress) -> Response:
    """Return the sensitivities of a resolved study. They are 0 where a site is cut off."""
    network = model.network
    names = [*study.sites.candidates, *study.sites.existing]
    sites = network.junctions(names, "[sites]")
    groups = group_pipes(network, study)
    derivatives = (_exact if method == "analytic" else _forward_differences)(model, sites, groups)
    response = Response.empty(study)
    is_existing = np.arange(len(sites)) >= len(study.sites.candidates)
    for index, (load, hydrants) in enumerate(zip(study.loads, hydrant_columns(study), strict=True)):
        progress(STAGE, index, len(study.loads))
        state = model.solve(load)
        columns = derivatives(load, state)
        # An existing logger stays where it is, but reads nothing while its pipe is dry.
        silent = state.cut_off[sites] | (is_existing & (state.pressure_m[sites] < 0))
        columns[np.flatnonzero(silent)] = 0.0
        response.pressure_m[:, index] = np.where(silent, np.nan, state.pressure_m[sites])
        response.roughness_m[:, index] = columns[:, : len(groups)]
        response.demand_m[:, index] = columns[:, len(groups)]
        response.hydrant_m[:, hydrants] = columns[:, len(groups) + 1 :]
    progress(STAGE, len(study.loads), len(study.loads))
    return response


def group_pipes(network: Network, study: Study) -> list[Indices]:
    return [network.pipes(group.pipes, f"Group {group.name!r}") for group in study.groups]


def _exact(model: Model, sites: Indices, groups: list[Indices]) -> Derivatives:
    network, count = model.network, model.network.junction_count
    system = model.system
    # Flow that a rougher pipe no longer carries is left at its start and missed at its end.
    pipes = np.concatenate(groups)
    column = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    ends = np.concatenate([network.start[pipes], network.end[pipes]])
    at_junction = ends < count
    slots = np.tile(column, 2)[at_junction] * count + system.position[ends[at_junction]]
    signs = np.repeat([1.0, -1.0], len(pipes))[at_junction]
    pipes = np.tile(pipes, 2)[at_junction]
    site_rows = system.position[sites]

    def derivatives(load: Load, state: SteadyState) -> Floats:
        linear = system.linearise(state)
        width = len(groups) + 1 + len(state.hydrant_m3_s)
        surplus = np.bincount(slots, signs * linear.pipe_flow_lost_m3_s[pipes], width * count)
        surplus_m3_s = np.asarray(surplus, np.float64).reshape(width, count)
        surplus_m3_s[len(groups), system.position] = np.where(linear.dead, 0, -state.demand_m3_s)
        for row, (junction, flow_m3_s) in enumerate(state.hydrant_m3_s.items(), len(groups) + 1):
            surplus_m3_s[row, system.position[junction]] = -flow_m3_s
        change_m = linear.factors.solve(surplus_m3_s.T).T.take(site_rows, axis=1)
        change_m[:, np.flatnonzero(linear.fixed[sites])] = 0.0
        return change_m.T

    return derivatives


def _forward_differences(model: Model, sites: Indices, groups: list[Indices]) -> Derivatives:
    factor = math.exp(_FORWARD_STEP)

    def derivatives(load: Load, state: SteadyState) -> Floats:
        stepped = []
        for pipes in groups:
            with model.roughness_scaled(pipes, factor):
                stepped.append(model.solve(load))
        changed = [Load() for _ in range(1 + len(load.hydrants))]
        for copy in changed:
            copy.CopyFrom(load)
        changed[0].demand_factor *= factor
        for hydrant, copy in enumerate(changed[1:]):
            copy.hydrants[hydrant].flow_lps *= factor
        stepped += map(model.solve, changed)
        change_m = [
            np.where(state.cut_off, 0, other.pressure_m - state.pressure_m) for other in stepped
        ]
        return np.array(change_m, np.float64).T[sites] / _FORWARD_STEP

    return derivatives
