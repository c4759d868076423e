"""What the loads do if the pipes are not as rough as the model has them.

Give these functions a model of their own: setting a roughness back may leave its last bit changed.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np

from gaugeplan_core.arrays import Floats, Response
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.plan_pb2 import HydrantTest
from gaugeplan_core.v1.study_pb2 import Load, Study
from gaugeplan_simulator.engine import Outcome
from gaugeplan_simulator.model import Model, UndeliverableError
from gaugeplan_simulator.physical import pipe_factors, roughest_theta
from gaugeplan_simulator.pressure_rule import customer_pressures_m
from gaugeplan_simulator.sensitivities import group_pipes, respond
from gaugeplan_simulator.state import SteadyState


def sampled_response(model: Model, study: Study, theta: Floats, progress: Progress) -> Response:
    """A load that cannot be run at this roughness tells nothing."""
    with _at(model, study, theta):
        return respond(model, study, "analytic", progress, _solved_if_possible)


def add_rough_pressures(
    model: Model, study: Study, tests: Sequence[HydrantTest], progress: Progress
) -> None:
    """Say in each test how low the customers' pressure falls in the roughest likely network."""
    network, loads = model.network, {load.name: load for load in study.loads}
    with _at(model, study, roughest_theta(network, [group.prior_sd for group in study.groups])):
        for done, test in enumerate(tests):
            progress("Trying rougher pipes", done, len(tests))
            if state := _solved_if_possible(model, loads[test.load]):
                pressure_m = customer_pressures_m(network, state)
                test.rough_junction = network.node_ids[pressure_m.argmin()]
                test.rough_pressure_m = round(float(pressure_m.min()), 3)


def _at(model: Model, study: Study, theta: Floats) -> AbstractContextManager[None]:
    network = model.network
    factors = pipe_factors(network, group_pipes(network, study), theta)
    return model.roughness_scaled(np.arange(network.pipe_count), factors)


def _solved_if_possible(model: Model, load: Load) -> SteadyState | None:
    try:
        state = model.solve(load)
    except UndeliverableError:
        return None
    return state if state.outcome != Outcome.SINGULAR and np.isfinite(state.head_m).all() else None
