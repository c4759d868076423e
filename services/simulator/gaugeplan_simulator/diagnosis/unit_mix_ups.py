"""Tells whether readings, or hydrants' flows, would fit the model in another unit."""

from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.error_model import Kind
from gaugeplan_core.units import BAR_PER_PSI, KPA_PER_PSI, M_PER_FT, M_PER_PSI
from gaugeplan_simulator.inference.problem import Problem
from gaugeplan_simulator.readings.quantities import FLOW

_PRESSURE_RATIOS = {
    "ft and m": 1 / M_PER_FT,
    "psi and m": 1 / M_PER_PSI,
    "kPa and m": KPA_PER_PSI / M_PER_PSI,
    "bar and m": M_PER_PSI / BAR_PER_PSI,
    "psi and ft": M_PER_PSI / M_PER_FT,
    "psi and kPa": KPA_PER_PSI,
    "psi and bar": 1 / BAR_PER_PSI,
    "kPa and bar": KPA_PER_PSI / BAR_PER_PSI,
}
_FLOW_RATIOS = {
    "m3/h and L/s": 3.6,
    "gpm and L/s": 15.85,
    "L/min and L/s": 60,
    "m3/s and L/s": 1000,
}
_FAR_M = 3.0
_MUCH_NEARER = 0.25
_SMOOTHEST = 1e3  # a group's part of θ that takes each pipe to its limit


def mixed_units(quantity: str, observed: Floats, modelled: Floats, within: float = 0.03) -> str:
    """Return the two units whose mix-up brings the readings within this share of the model."""
    found = []
    for units, ratio in (_FLOW_RATIOS if quantity == FLOW else _PRESSURE_RATIOS).items():
        for off in (observed * ratio - modelled, observed / ratio - modelled):
            error = np.quantile(np.abs(off), 0.75)  # an erratic gauge can match half the time
            # A constant offset may explain as much, and is the commoner fault.
            is_steady = np.std(off) <= 1.2 * np.std(observed - modelled) + 1e-9 or ratio > 2
            if error < within * np.median(np.abs(modelled)) and is_steady:
                found.append((error, units))
    return min(found, default=(0, ""))[1]


@dataclass(frozen=True, slots=True, kw_only=True)
class HydrantMixUp:
    units: str
    rows: Mask  # the pressures under the tests
    is_certain: bool  # no roughness could do in its place


def hydrant_mix_up(problem: Problem, given: Floats, rows: Mask) -> HydrantMixUp | None:
    """Try every hydrant's flow in other units, if the tests' pressures are far from the model's."""
    flowing = np.array([bool(load.hydrants) for load in problem.predictor.loads])
    rows = rows & problem.predictor.is_head & flowing[problem.predictor.load_of]

    def error_m(values: Floats) -> float:
        off_m = np.abs(np.nan_to_num(values - problem.observed, nan=1e6))[rows]
        return float(np.quantile(off_m, 0.9))

    if not rows.any() or (given_m := error_m(given)) < _FAR_M:
        return None
    is_too_low = np.median(np.sign(np.nan_to_num(given - problem.observed, nan=-1))[rows]) < 0
    tried = []
    for units, ratio in _FLOW_RATIOS.items():
        point = problem.origin()
        problem.of_kind(Kind.HYDRANT_FLOW, point)[:] = np.log(1 / ratio if is_too_low else ratio)
        tried.append((error_m(problem.predict(point).values), ratio, units))
        if len(tried) > 1 and tried[-1] > tried[-2]:
            break
    best_m, ratio, units = min(tried)
    if best_m > _MUCH_NEARER * given_m:
        return None
    if not is_too_low:  # old iron can carry a third of what the model says, but not a tenth
        return HydrantMixUp(units=units, rows=rows, is_certain=ratio > 10)
    point = problem.origin()
    problem.of_kind(Kind.ROUGHNESS, point)[:] = problem.prior.smoother * _SMOOTHEST
    if error_m(problem.predict(point).values) < 2 * best_m + _FAR_M / 3:
        return None
    return HydrantMixUp(units=units, rows=rows, is_certain=True)
