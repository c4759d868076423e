"""How much a hydrant may draw before a customer suffers."""

import math

import numpy as np

from gaugeplan_core.v1.plan_pb2 import HydrantTest
from gaugeplan_core.v1.study_pb2 import HydrantRule, Load
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.state import SteadyState, Trial, customer_pressures_m
from gaugeplan_simulator.network.engine import Outcome

_SHARE_KEPT = 0.8
# A customer who is below zero before the test has no share to keep.
_FURTHER_FALL_M = 1.0
# Lets the rule hold in another program's solve too.
_MARGIN_M = 0.01
_LEAST_FLOW_LPS = 0.5
# A flow is high enough once this many times as much is too much.
_CLOSE_ENOUGH = 1.05
_DROP_EXPONENT = 1.8  # a first guess at how the drop in pressure grows with the flow


class PressureRule:
    """The least pressure that each junction must keep, given its pressure before the test."""

    def __init__(self, model: Model, rule: HydrantRule, static: Trial) -> None:
        self._model = model
        self._rule = rule
        self._static = static
        before_m, is_customer = static.state.pressure_m, model.network.is_customer
        floor_m = np.where(is_customer, np.minimum(rule.min_pressure_m, _SHARE_KEPT * before_m), 0)
        floor_m += np.minimum(_MARGIN_M, (before_m - floor_m) / 2)
        if_negative_m = np.where(is_customer, before_m - _FURTHER_FALL_M, -np.inf)
        floor_m = np.where(before_m < 0, if_negative_m, floor_m)
        self._floor_m = np.where(static.state.cut_off, -np.inf, floor_m)
        self._allowed_drop_m = np.maximum(before_m - self._floor_m, 1e-9)

    def strongest_test(self, junction: int) -> Trial | None:
        """Return the test with about the highest flow that keeps the rule, if any flow does."""
        node = self._model.network.node_ids[junction]
        best, good_lps, bad_lps = None, 0.0, math.inf
        flow_lps = self._rule.max_flow_lps
        while True:
            load = Load(name=f"hydrant {node}", time=self._static.load.time, demand_factor=1.0)
            load.hydrants.add(node=node, flow_lps=flow_lps)
            state = self._solve(load)
            strain = self._strain(state)[0] if state else math.inf
            if state and strain <= 1:
                best, good_lps = Trial(load=load, state=state), flow_lps
            else:
                bad_lps = flow_lps
            if good_lps == self._rule.max_flow_lps or bad_lps <= _a_little_more(good_lps):
                return best
            guess_lps = flow_lps * max(strain, 1e-6) ** (-1 / _DROP_EXPONENT)
            if good_lps:
                # Aim just past the limit, and at least far enough to shrink the bracket.
                guess_lps = min(1.02 * guess_lps, (good_lps + bad_lps) / 2)
                flow_lps = max(_rounded_down(guess_lps), _a_little_more(good_lps))
            elif bad_lps > _LEAST_FLOW_LPS:
                guess_lps = min(max(0.98 * guess_lps, bad_lps / 30), 0.96 * bad_lps)
                flow_lps = max(_rounded_down(guess_lps), _LEAST_FLOW_LPS)
            else:
                return None

    def broken_at(self, state: SteadyState) -> str:
        """Return the junction that breaks the rule the most, or "" if it holds."""
        strain, junction = self._strain(state)
        return self._model.network.node_ids[junction] if strain > 1 else ""

    def describe(self, test: Trial) -> HydrantTest:
        network, state = self._model.network, test.state
        pressure_m = customer_pressures_m(network, state)
        under = np.flatnonzero(pressure_m < self._rule.min_pressure_m)
        lowest = int(pressure_m.argmin())
        return HydrantTest(
            load=test.load.name,
            limited_by=self.broken_at(state) or self._limit(test.load),
            lowest_junction=network.node_ids[lowest],
            lowest_pressure_m=round(float(pressure_m[lowest]), 3),
            under_minimum=[
                network.node_ids[j] for j in under[pressure_m[under].argsort(kind="stable")]
            ],
        )

    def _limit(self, load: Load) -> str:
        if all(hydrant.flow_lps >= self._rule.max_flow_lps for hydrant in load.hydrants):
            return ""
        stronger = Load()
        stronger.CopyFrom(load)
        for hydrant in stronger.hydrants:
            hydrant.flow_lps = _a_little_more(hydrant.flow_lps)
        state = self._solve(stronger)
        return self.broken_at(state) if state else load.hydrants[0].node

    def _solve(self, load: Load) -> SteadyState | None:
        state = self._model.solve_if_possible(load)
        as_good = (Outcome.BALANCED, self._static.state.outcome)
        return state if state and state.outcome in as_good else None

    def _strain(self, state: SteadyState) -> tuple[float, int]:
        """Return the largest share of its allowed drop that a junction has lost, and where."""
        static = self._static.state
        strain = (static.pressure_m - state.pressure_m) / self._allowed_drop_m
        newly_cut_off = state.cut_off & ~static.cut_off
        strain[newly_cut_off] = np.where(self._model.network.is_customer[newly_cut_off], np.inf, 0)
        worst = int(strain.argmax())
        return float(strain[worst]), worst


def _rounded_down(flow_lps: float) -> float:
    """Round to what a crew can set: 0.1 L/s."""
    return math.floor(10 * flow_lps + 1e-9) / 10


def _a_little_more(flow_lps: float) -> float:
    return _rounded_down(max(_CLOSE_ENOUGH * flow_lps, flow_lps + 0.1))
