"""Each gauge's day beside the model's, and the failures that show without any fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.notices import Notice
from gaugeplan_core.notices.checks import gauge_fell_silent, gauge_stuck, gauges_silent
from gaugeplan_core.study.values import elapsed_s
from gaugeplan_core.v1.check_pb2 import CheckedGauge
from gaugeplan_core.v1.study_pb2 import Load
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.inference.problem import Problem
from gaugeplan_simulator.readings.quantities import FLOW, HEAD, PRESSURE, stored_size

_FEWEST_TO_BE_STUCK = 8  # samples
_MOVES = 5.0  # times a reading's noise
_LONGEST_SILENCE_S = 6 * 3600
_TANK_MOVES_M = 0.3


def are_stuck(problem: Problem, modelled: Floats) -> Mask:
    """Return the readings of the pressure gauges that never change, though the model does."""
    stuck = np.zeros(len(modelled), bool)
    for rows in _each_gauge(problem, problem.predictor.is_head & np.isfinite(modelled)):
        moves = np.ptp(modelled[rows]) > _MOVES * problem.errors.pressure_sd_m
        if moves and rows.sum() >= _FEWEST_TO_BE_STUCK and not np.ptp(problem.observed[rows]):
            stuck |= rows
    return stuck


def fell_silent(problem: Problem) -> Mask:
    """Return the readings of the gauges whose series ends long before the others'."""
    loads, silent = problem.predictor.loads, np.zeros(len(problem.readings), bool)
    times_s = np.array([elapsed_s(load.time) for load in loads])[problem.predictor.load_of]
    if len(loads) >= _FEWEST_TO_BE_STUCK and not any(load.hydrants for load in loads):
        for rows in _each_gauge(problem, ~silent):
            silent |= rows & (times_s.max() - times_s[rows].max() > _LONGEST_SILENCE_S)
    return silent


def constant_signals(loads: Sequence[Load], model: Model) -> list[str]:
    """Return the tanks and links whose level or state is read as constant, unlike the model's."""
    if len(loads) < _FEWEST_TO_BE_STUCK:
        return []
    network = model.network
    own = [model.solve(Load(time=load.time, demand_factor=1.0)) for load in loads[::4]]
    tanks = [
        name
        for name, level_m in loads[0].tank_levels_m.items()
        if all(load.tank_levels_m.get(name) == level_m for load in loads)
        and np.ptp([state.head_m[network.node_index[name]] for state in own]) > _TANK_MOVES_M
    ]
    return sorted(tanks) + sorted(
        name
        for name, status in loads[0].link_status.items()
        if all(load.link_status.get(name) == status for load in loads)
        and len({bool(state.is_open[network.link_index[name]]) for state in own}) > 1
    )


def failures(problem: Problem, stuck: Mask, silent: Sequence[str]) -> list[Notice]:
    gauges = (problem.readings[int(rows.argmax())].gauge for rows in _each_gauge(problem, stuck))
    notices = [gauge_stuck(site=gauge.site, quantity=gauge.quantity) for gauge in gauges]
    for rows in _each_gauge(problem, fell_silent(problem)):
        last = problem.readings[int(np.flatnonzero(rows)[-1])]
        notices.append(gauge_fell_silent(site=last.gauge.site, load=last.load))
    return notices + ([gauges_silent(sites=silent)] if silent else [])


def checked_gauges(
    problem: Problem, modelled: Floats, faulty: Mask, silent: Sequence[str]
) -> list[CheckedGauge]:
    gauges = []
    for rows in _each_gauge(problem, np.isfinite(modelled)):
        readings = [problem.readings[row] for row in np.flatnonzero(rows).tolist()]
        site, quantity = readings[0].gauge.site, readings[0].gauge.quantity
        values = np.array([problem.observed[rows], modelled[rows]]) / stored_size(quantity)
        differences = values[0] - values[1]
        gauge = CheckedGauge(
            site=site,
            quantity=quantity if quantity in (FLOW, HEAD) else PRESSURE,
            faulty=bool(faulty[rows].any()),
            mean_difference=round(differences.mean(), 3) + 0.0,
            largest_difference=round(differences[np.abs(differences).argmax()], 3),
            loads=[reading.load for reading in readings],
            observed=values[0].round(3),
            modelled=values[1].round(3),
        )
        gauges.append(
            (
                np.sqrt(np.mean((differences * stored_size(quantity) / problem.noise[rows]) ** 2)),
                gauge,
            )
        )
    gauges.sort(key=lambda pair: (not pair[1].faulty, -pair[0]))
    return [*(CheckedGauge(site=site, faulty=True) for site in silent), *(g for _, g in gauges)]


def _each_gauge(problem: Problem, rows: Mask) -> Iterator[Mask]:
    return (rows & (problem.gauge_of == gauge) for gauge in np.unique(problem.gauge_of[rows]))
