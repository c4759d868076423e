"""The automatic hydrant tests."""

import math

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.error_model import ErrorModel
from gaugeplan_core.protocols import Progress
from gaugeplan_core.v1.study_pb2 import Load, Study
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.state import SteadyState, Trial
from gaugeplan_simulator.network.geometry import Layout
from gaugeplan_simulator.network.network import Network
from gaugeplan_simulator.planning.pressure_rule import PressureRule
from gaugeplan_simulator.planning.surroundings import Surroundings

_TRIALS = 160
_TRIALS_PER_TEST = 4
# A pipe counts in full once a test makes its water this much faster, and in part below that.
_FULL_RISE_M_S = 0.3
_CHOICE = 2  # tests to choose from for each that is wanted, even if some must be poor
_WATCHABLE_SHARE = 0.75  # of the worst customer's drop
_MOST_TESTS_BY_DEFAULT = 15


def default_test_count(group_count: int) -> int:
    """The paper used 13 tests for 16 groups."""
    return min(math.ceil(0.8 * group_count), _MOST_TESTS_BY_DEFAULT)


def feasible_tests(
    model: Model, layout: Layout, study: Study, static: Trial, count: int, progress: Progress
) -> list[Load]:
    """Return tests that keep the study's rules, and as far as there are enough, good ones only.

    The first `count` together raise the velocity in the most pipe length. Any run of those that
    follow is spread over the whole network.
    """
    if not count:
        return []
    network, rule = model.network, PressureRule(model, study.hydrants, static)
    surroundings = Surroundings(network, layout, study, static.state)
    least_drop_m = ErrorModel(study).worthwhile_drop_m
    junctions = layout.spread(
        _not_yet_tested(network, study, surroundings.hydrants, count),
        max(_TRIALS, _TRIALS_PER_TEST * count),
    )
    loads, stirred_m, merits = [], [], []
    for done, junction in enumerate(junctions.tolist(), 1):
        if test := rule.strongest_test(junction):
            gauges = surroundings.gauge_sites(test.load)
            if study.hydrants.read_at_flowing:
                gauges = np.append(gauges, junction)
            else:
                test.load.unread.append(network.node_ids[junction])
            loads.append(test.load)
            stirred_m.append(_stirred_length_m(network, static.state, test.state))
            merits.append(_merit(rule, static.state, test.state, gauges, least_drop_m))
        progress("Trying hydrants", done, len(junctions))
    enough = sorted(merits, reverse=True)[: _CHOICE * count]
    good = np.flatnonzero(np.array(merits) >= min([1.0, *enough]))
    first = good[_cover(np.array(stirred_m)[good], min(count, len(good)))]
    return [loads[index] for index in dict.fromkeys([*first, *good])]


def _not_yet_tested(network: Network, study: Study, hydrants: Indices, count: int) -> Indices:
    """Leave out the hydrants that earlier rounds opened, unless too few would remain."""
    opened = {hydrant.node for read in study.earlier.loads for hydrant in read.load.hydrants}
    new = hydrants[np.array([network.node_ids[j] not in opened for j in hydrants], bool)]
    return new if len(new) >= count else hydrants


def _merit(
    rule: PressureRule, static: SteadyState, test: SteadyState, gauges: Indices, least_drop_m: float
) -> float:
    """Return 1 or more if a gauge nearby falls far enough to read, and to watch customers by."""
    drop_m = np.where(static.cut_off | test.cut_off, 0, static.pressure_m - test.pressure_m)
    seen_m, (strain, worst) = drop_m[gauges].max(initial=0), rule.strain(test)
    watchable_m = _WATCHABLE_SHARE * drop_m[worst] * min(strain, 1)
    return float(seen_m / max(least_drop_m, watchable_m))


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
