"""Calibrates a model: its roughness, or in a macro-calibration its demand levels."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from gaugeplan_core.array_types import Floats
from gaugeplan_core.error_model import (
    ErrorModel,
)
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.notices import notices_of, set_notices, warn
from gaugeplan_core.notices.faults import (
    closed_valve_likely,
    closed_valve_possible,
    readings_cut_off,
)
from gaugeplan_core.phrases import listing
from gaugeplan_core.protocols import Progress
from gaugeplan_core.study.defaults import with_defaults
from gaugeplan_core.study.values import elapsed_s
from gaugeplan_core.v1.calibration_pb2 import Calibrated, Fault, FieldData
from gaugeplan_core.v1.network_pb2 import NetworkFile, Resolution
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.calibration import results
from gaugeplan_simulator.calibration.closed_valves import find_closure
from gaugeplan_simulator.calibration.outliers import Screening, as_fault
from gaugeplan_simulator.calibration.prediction import Predictor
from gaugeplan_simulator.calibration.problem import Fit, Problem
from gaugeplan_simulator.calibration.write_back import (
    Demand,
    Edits,
    demands_by_pattern,
    level_edits,
    rewritten,
    roughness_edits,
)
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.hydraulics.solve_checks import Health
from gaugeplan_simulator.hydraulics.state import Trial
from gaugeplan_simulator.network.geometry import Layout
from gaugeplan_simulator.network.roughness import group_pipes, theta_limits
from gaugeplan_simulator.readings.quantities import FLOW, HEAD, PRESSURE, TANK_LEVEL
from gaugeplan_simulator.readings.sheets import Fieldwork, follow_pumps, read_fieldwork
from gaugeplan_simulator.study.resolve import resolve_groups

_MOST_PATTERNS = 20  # each costs a run of the model at every step of the fit
_MOST_NUMBERS = 50_000_000  # readings × unknowns


def calibrate(model: Model, given: Study, data: FieldData, progress: Progress) -> Calibrated:
    network = model.network
    progress("Reading the field data", 0, 0)
    resolution = Resolution(study=with_defaults(given))
    warn(resolution, *model.text.warnings)
    layout = Layout(network, model.text)
    resolve_groups(model, layout, resolution)
    study, groups = resolution.study, group_pipes(network, resolution.study)
    work = read_fieldwork(network, study, data.files)
    readings = [r for r in work.readings if data.macro or r.gauge.quantity != TANK_LEVEL]
    _check_count(len(readings), len(groups) + 2 * len(work.loads), data)
    follow_pumps(model, work)
    health = Health(model)
    for load in work.loads:
        health.examine(Trial(load=load, state=model.solve(load)))

    patterns = _patterns(model) if data.macro else {}
    loggers = dict.fromkeys(r.gauge.site for r in readings if r.gauge.quantity in (PRESSURE, HEAD))
    unknowns = ErrorModel(study).unknowns(work.loads, loggers, patterns)
    problem = Problem(
        study,
        readings,
        Predictor(network, groups, work.loads, readings, unknowns),
        _model_at(model, patterns, work) if data.macro else lambda _: model,
        theta_limits(network, groups),
        partial(progress, "Fitting", 0, 0),
    )
    fit, faults, before = _robust_fit(problem)
    if not fit.used.any():
        causes = " ".join(fault.message for fault in faults[:2])
        raise InvalidInputError(f"No reading fits the model: check the unit column. {causes}")

    if data.macro:
        names, fitted = list(patterns), problem.patterns
        edits = _demand_edits(patterns, fit.x[fitted])
    else:
        names, fitted = [group.name for group in study.groups], problem.theta
        edits = roughness_edits(model.text, network, problem.predict.pipe_factors(fit.x[fitted]))
    written = np.zeros(len(fit.x))
    written[fitted] = fit.x[fitted]
    covariance, noise_warnings = results.covariance(fit)
    result = results.report(
        problem, fit, fitted, names, covariance, before, problem.values(written)
    )
    result.macro = data.macro
    result.faults.extend(faults)
    found = [*work.warnings, *health.warnings(), *(fault.notice for fault in faults)]
    set_notices(result, [*notices_of(resolution), *found, *noise_warnings, *notices_of(result)])
    if not data.macro:
        usual = theta_limits(network, groups, usual=True)
        warn(result, *results.unusual(names, fit.x[fitted], usual))
        results.set_prior(study, covariance[fitted, fitted])
    study.search.ClearField("start")
    study.search.ClearField("start_meters")
    return Calibrated(
        calibration=result,
        network=rewritten(model.file.content, edits, model.text.decimal_comma),
        study=study,
        map=layout.as_map(),
        unit_sizes=[
            r.gauge.si_per_unit * (1000 if r.gauge.quantity == FLOW else 1) for r in readings
        ],
    )


def _robust_fit(problem: Problem) -> tuple[Fit, list[Fault], Floats]:
    """Return the fit, the faults, and the readings as the uncalibrated model gives them."""
    zero = np.zeros(len(problem.prior_sd))
    before = problem.linearised(zero)
    usable = np.isfinite(before.values)
    screening = Screening(problem, usable)
    fit = screening.settle(before)
    faults = []
    closure = find_closure(problem, fit, usable, len(screening.findings))
    if closure and not closure.likeliest:
        notice = closed_valve_possible(suspects=closure.suspects[:5])
        faults.append(as_fault("closed valve", notice, closure.suspects))
    elif closure:
        screening = Screening(problem, usable & ~closure.moved)
        fit = screening.settle(before)
        notice = closed_valve_likely(readings=closure.moved.sum(), suspects=closure.suspects[:5])
        faults.append(as_fault("closed valve", notice, closure.suspects))
    if dry := [problem.readings[row].gauge.site for row in np.flatnonzero(~usable).tolist()]:
        faults.append(as_fault("reading", readings_cut_off(sites=[*dict.fromkeys(dry)])))
    nominal = fit.x.copy()
    nominal[problem.offsets] = 0
    return (
        fit,
        faults + screening.faults(problem.values(nominal)) if screening.findings else faults,
        before.values,
    )


def _check_count(readings: int, unknowns: int, data: FieldData) -> None:
    names = listing([file.name for file in data.files]) or "the call"
    if not readings:
        raise InvalidInputError(
            f"There is no pressure, head or flow to fit in {names}: fill in some values."
        )
    if readings * unknowns > _MOST_NUMBERS:
        raise InvalidInputError(
            f"{readings:,} readings are too many for {unknowns:,} unknowns: use fewer loads."
        )


def _patterns(model: Model) -> dict[str, list[Demand]]:
    """Return the demands of each pattern. If there are very many, the smallest share one level."""
    found = demands_by_pattern(model.text)
    if not found:
        raise InvalidInputError(f"{model.network.name} has no demands to calibrate.")
    if len(found) > _MOST_PATTERNS:
        small = sorted(found, key=lambda name: -sum(demand.base for demand in found[name]))[
            _MOST_PATTERNS - 1 :
        ]
        found["other patterns"] = [demand for name in small for demand in found.pop(name)]
    return found


def _demand_edits(patterns: dict[str, list[Demand]], logs: Floats) -> Edits:
    return {
        (demand.line, demand.place): demand.base * float(factor)
        for demands, factor in zip(patterns.values(), np.exp(logs), strict=True)
        for demand in demands
    }


def _model_at(
    model: Model, patterns: dict[str, list[Demand]], work: Fieldwork
) -> Callable[[Floats], Model]:
    """The run starts from the tank levels that were read at 0:00."""
    network, levels = model.network, {}
    for load in (load for load in work.loads if not elapsed_s(load.time)):
        for tank, level_m in load.tank_levels_m.items():
            _, least, most = network.tanks[network.node_index[tank]]
            levels[tank] = float(
                np.clip(level_m / network.units.length_m, least * (1 + 1e-6), most * (1 - 1e-6))
            )
    start = level_edits(model.text, levels)

    @lru_cache(maxsize=2)
    def opened(logs: tuple[float, ...]) -> Model:
        content = rewritten(
            model.file.content,
            start | _demand_edits(patterns, np.array(logs)),
            model.text.decimal_comma,
        )
        return Model(NetworkFile(name=model.file.name, content=content))

    return lambda logs: opened(tuple(logs))
