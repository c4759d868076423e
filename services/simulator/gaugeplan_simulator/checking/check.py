"""Says whether a model still holds, by the calibration's own search for faults and valves."""

from dataclasses import replace

import numpy as np

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.formats import CHECK_FORMAT
from gaugeplan_core.notices import checks as words
from gaugeplan_core.notices import set_notices
from gaugeplan_core.protocols import Progress
from gaugeplan_core.results import DRIFTED, HOLDS
from gaugeplan_core.v1.calibration_pb2 import FieldData
from gaugeplan_core.v1.check_pb2 import Check, CheckData
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.calibration.campaign import Campaign
from gaugeplan_simulator.checking import day, gauges
from gaugeplan_simulator.checking.pumps import with_pumps_as_they_ran
from gaugeplan_simulator.checking.verdict import drift_of, holds, is_lost, of_faulty_gauges
from gaugeplan_simulator.diagnosis.faults import reading_faults, valve_faults
from gaugeplan_simulator.diagnosis.outliers import explain
from gaugeplan_simulator.diagnosis.valves import find_shut_main, find_valves, valves_found
from gaugeplan_simulator.hydraulics.model import Model

_MOST_TIMES = 24


def check(model: Model, study: Study, data: CheckData, progress: Progress) -> Check:
    progress("Reading the field data", 0, 0)
    own = day.as_it_stands(study, model.network)
    campaign = Campaign(model, own, FieldData(files=data.files), progress, any_day=True)
    whole, switched = with_pumps_as_they_ran(campaign.problem)
    modelled = whole.as_stated(model).values
    stuck, cut_off = gauges.are_stuck(whole, modelled), ~np.isfinite(modelled)
    problem = whole.with_observed(whole.observed - day.known_offsets(study, whole, modelled))
    problem, rows = problem.thinned(_MOST_TIMES)
    if not (usable := rows & ~cut_off & ~stuck & ~campaign.is_repeated).any():
        raise InvalidInputError(
            "Every gauge is stuck at one value, or is cut off in the model: nothing can be checked."
        )
    problem = day.with_errors_of_a_day(problem, problem.fit_at(problem.origin()))
    start = problem.fit_at(problem.origin())
    plain = explain(problem, start, usable)
    search = find_valves(plain, start, usable, may_be_shut=True)

    if len(search.explanation.findings) + len(search.believed) > 1:
        search = find_shut_main(search, start, problem, usable)

    # Where many gauges are off together, none of them is to blame.
    is_shared = is_lost(search.explanation, usable)
    blamed = replace(search.explanation, findings=[]) if is_shared else search.explanation
    faulty = stuck | gauges.fell_silent(whole) | of_faulty_gauges(blamed)
    result = Check(
        format=CHECK_FORMAT, files=campaign.files, units=model.network.units.as_message()
    )
    result.gauges.extend(gauges.checked_gauges(whole, modelled, faulty, campaign.silent))
    heads = whole.predictor.is_head & ~cut_off
    off_m = (whole.observed - modelled)[heads & ~faulty if (heads & ~faulty).any() else heads]
    result.rmse_m = np.sqrt(np.mean(off_m**2)) if len(off_m) else 0.0
    result.valves.extend(valves_found(search, written=False))
    result.faults.extend(valve_faults(search, result.valves))
    for notice in gauges.failures(whole, stuck, campaign.silent):
        result.faults.add(cause="logger", message=notice.text, notice=notice)
    result.faults.extend(reading_faults(blamed, cut_off))
    drift = drift_of(result, search, modelled, usable)
    result.verdict = DRIFTED if drift else HOLDS
    result.headline.CopyFrom(drift or holds(result))
    if drift and (signals := gauges.constant_signals(campaign.loads, model)):
        campaign.warnings.insert(0, words.signals_constant(sites=signals))
    if switched:
        pumps = sorted({pump for pumps in switched for pump in pumps})
        campaign.warnings.append(words.pumps_ran_otherwise(pumps=pumps, times=len(switched)))
    set_notices(result, [*(fault.notice for fault in result.faults), *campaign.warnings])
    return result
