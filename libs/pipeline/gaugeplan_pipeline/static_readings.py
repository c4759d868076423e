"""What each instrument reads just before a hydrant opens."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from gaugeplan_core.results import Readings
from gaugeplan_core.sensitivities import Response
from gaugeplan_core.study.values import without_hydrants
from gaugeplan_core.v1.study_pb2 import Study


def quiet_readings(
    study: Study, response: Response, respond: Callable[[Study], Response]
) -> Readings:
    """Only the states that are not among the study's own loads are solved."""
    missing = deepcopy(study)
    del missing.loads[:]
    quiet = [without_hydrants(load) for load in study.loads]
    known = [
        None if load.hydrants else state for load, state in zip(study.loads, quiet, strict=True)
    ]
    for load, state in zip(study.loads, quiet, strict=True):
        if state not in known:
            known.append(state)
            missing.loads.append(state)
            missing.loads[-1].name = f"before {load.name}"
    parts = [Readings.of(response), *([Readings.of(respond(missing))] if missing.loads else [])]
    columns = [known.index(state) for state in quiet]
    return Readings(
        np.hstack([part.pressure_m for part in parts])[:, columns],
        np.hstack([part.flow_lps for part in parts])[:, columns],
    )
