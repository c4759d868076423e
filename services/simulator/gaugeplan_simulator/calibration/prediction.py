"""What the model says each reading should be, and its exact derivatives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.error_model import Kind, Unknowns
from gaugeplan_core.v1.study_pb2 import Load
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.state import SteadyState
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.readings.quantities import FLOW, HEAD, TANK_LEVEL, Reading


@dataclass(frozen=True, slots=True, kw_only=True)
class Prediction:
    values: Floats  # in SI; NaN where a site is cut off, or the solve failed
    jacobian: Floats  # readings × unknowns
    by_pipe: Floats | None  # readings × pipes, by each pipe's own resistance


class Predictor:
    def __init__(
        self,
        network: Network,
        groups: Sequence[Indices],
        loads: Sequence[Load],
        readings: Sequence[Reading],
        unknowns: Unknowns,
    ) -> None:
        self.loads, self.group_count, self.unknowns = loads, len(groups), unknowns
        self._network = network
        self._group_of = np.full(network.pipe_count, len(groups))
        for group, pipes in enumerate(groups):
            self._group_of[pipes] = group
        number = {load.name: index for index, load in enumerate(loads)}
        self.load_of = np.array([number[reading.load] for reading in readings])
        quantity = np.array([reading.gauge.quantity for reading in readings])
        self._is_flow, self._is_level = quantity == FLOW, quantity == TANK_LEVEL
        self._element = np.array(
            [
                (network.link_index if r.gauge.quantity == FLOW else network.node_index)[
                    r.gauge.site
                ]
                for r in readings
            ]
        )
        self._datum_m = np.zeros(len(readings))
        relative = ~self._is_flow & (quantity != HEAD)
        self._datum_m[relative] = network.elevation_m[self._element[relative]]

    def pipe_factors(self, theta: Floats) -> Floats:
        return np.asarray(np.exp(np.append(theta, 0.0))[self._group_of])

    def __call__(
        self,
        model: Model,
        x: Floats,
        *,
        derive: bool = True,
        by_pipe: bool = False,
        closed: str = "",
    ) -> Prediction:
        """`x` has a value for each unknown. `closed` is a link to close throughout."""
        count, pipes = len(self._element), self._network.pipe_count
        values, jacobian = np.full(count, np.nan), np.zeros((count, len(self.unknowns)))
        each_pipe = np.zeros((count, pipes)) if by_pipe else None
        with model.roughness_scaled(
            np.arange(pipes), self.pipe_factors(x[self.unknowns.columns(Kind.ROUGHNESS)])
        ):
            for index, load in enumerate(self.loads):
                rows = np.flatnonzero((self.load_of == index) & ~self._is_level)
                for row in np.flatnonzero((self.load_of == index) & self._is_level):
                    values[row] = model.level_by_itself_m(self._element[row], load.time)
                state = self._solve(model, index, x, closed)
                if state is None or not len(rows):
                    continue
                values[rows] = self._values(state, rows)
                if derive:
                    by_resistance = self._derive(model, state, index, rows, jacobian)
                    if each_pipe is not None:
                        each_pipe[rows] = by_resistance
        return Prediction(values=values, jacobian=jacobian, by_pipe=each_pipe)

    def _solve(self, model: Model, index: int, x: Floats, closed: str) -> SteadyState | None:
        load = Load()
        load.CopyFrom(self.loads[index])
        column = self.unknowns.column
        load.demand_factor *= math.exp(x[column(Kind.DEMAND_LEVEL, load=load.name)])
        for hydrant in load.hydrants:
            hydrant.flow_lps *= math.exp(x[column(Kind.HYDRANT_FLOW, hydrant.node, load.name)])
        if closed:
            load.link_status[closed] = "closed"
        return model.solve_if_possible(load)

    def _values(self, state: SteadyState, rows: Indices) -> Floats:
        element, is_flow = self._element[rows], self._is_flow[rows]
        values = np.empty(len(rows))
        values[is_flow] = state.flow_m3_s[element[is_flow]]
        nodes = element[~is_flow]
        values[~is_flow] = np.where(state.cut_off[nodes], np.nan, state.head_m[nodes])
        return np.asarray(values - self._datum_m[rows])

    def _derive(
        self, model: Model, state: SteadyState, index: int, rows: Indices, jacobian: Floats
    ) -> Floats:
        """Fill in these rows. Return how each answers to each pipe's own resistance.

        One adjoint solve for each reading gives its answer to water added at any junction.
        """
        network, element, is_flow = self._network, self._element[rows], self._is_flow[rows]
        linear = model.system.linearise(state)
        by_surplus = model.system.adjoint(linear, element, is_flow)
        pipes = slice(network.pipe_count)
        by_flow = by_surplus[:, network.start[pipes]] - by_surplus[:, network.end[pipes]]
        own = np.flatnonzero(is_flow & (element < network.pipe_count))
        by_flow[own, element[own]] -= 1.0
        weights = csr_array(
            (linear.pipe_flow_lost_m3_s, (self._group_of, np.arange(network.pipe_count))),
            shape=(self.group_count + 1, network.pipe_count),
        )
        unknowns, load = self.unknowns, self.loads[index].name
        jacobian[rows, unknowns.columns(Kind.ROUGHNESS)] = np.asarray(weights @ by_flow.T)[:-1].T
        drawn_m3_s = np.where(linear.dead, 0, state.demand_m3_s)
        column = unknowns.column(Kind.DEMAND_LEVEL, load=load)
        jacobian[rows, column] = -by_surplus[:, : len(drawn_m3_s)] @ drawn_m3_s
        for junction, flow_m3_s in state.hydrant_m3_s.items():
            column = unknowns.column(Kind.HYDRANT_FLOW, network.node_ids[junction], load)
            jacobian[rows, column] = -by_surplus[:, junction] * flow_m3_s
        return np.asarray(by_flow * linear.pipe_flow_throttled_m3_s)
