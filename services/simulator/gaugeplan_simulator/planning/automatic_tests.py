"""The automatic hydrant tests."""

import math

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.study_pb2 import HydrantRule, Load
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.state import SteadyState, Trial
from gaugeplan_simulator.network.geometry import Layout
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.planning.pressure_rule import PressureRule
from gaugeplan_simulator.study.hydrants import hydrant_junctions

_TRIALS = 160
_TRIALS_PER_TEST = 4
# A pipe counts in full once a test makes its water this much faster, and in part below that.
_FULL_RISE_M_S = 0.3
_MOST_TESTS_BY_DEFAULT = 15


def default_test_count(group_count: int) -> int:
    """The paper used 13 tests for 16 groups."""
    return min(math.ceil(0.8 * group_count), _MOST_TESTS_BY_DEFAULT)


def feasible_tests(
    model: Model, layout: Layout, rule: HydrantRule, static: Trial, count: int, progress: Progress
) -> list[Load]:
    """Return tests that keep the pressure rule.

    The first `count` together raise the velocity in the most pipe length. Any run of those that
    follow is spread over the whole network.
    """
    if not count:
        return []
    network, pressure_rule = model.network, PressureRule(model, rule, static)
    junctions = layout.spread(
        hydrant_junctions(network, rule, static.state), max(_TRIALS, _TRIALS_PER_TEST * count)
    )
    loads, stirred_m = [], []
    for done, junction in enumerate(junctions.tolist(), 1):
        if test := pressure_rule.strongest_test(junction):
            loads.append(test.load)
            stirred_m.append(_stirred_length_m(network, static.state, test.state))
        progress("Trying hydrants", done, len(junctions))
    first = _cover(np.array(stirred_m), min(count, len(loads)))
    return [loads[index] for index in dict.fromkeys([*first, *range(len(loads))])]


def _stirred_length_m(network: Network, before: SteadyState, during: SteadyState) -> Floats:
    pipes = slice(network.pipe_count)
    rise_m3_s = np.abs(during.flow_m3_s[pipes]) - np.abs(before.flow_m3_s[pipes])
    rise_m_s = rise_m3_s / (math.pi / 4 * network.diameter_m[pipes] ** 2)
    return np.asarray(network.length_m[pipes] * np.clip(rise_m_s / _FULL_RISE_M_S, 0, 1))


def _cover(stirred_m: Floats, count: int) -> list[int]:
    """Choose rows greedily for the largest sum of the columns' maxima."""
    chosen: list[int] = []
    for _ in range(count):
        covered_m = stirred_m[chosen].max(axis=0, initial=0)
        # Once nothing new can be stirred, prefer the test that stirs the most by itself.
        gain_m = np.maximum(stirred_m - covered_m, 0).sum(axis=1) + 1e-6 * stirred_m.sum(axis=1)
        gain_m[chosen] = -1
        chosen.append(int(gain_m.argmax()))
    return chosen
