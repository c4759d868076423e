"""Fills in the defaults of a study."""

import math

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.study.checks import (
    check_costs,
    check_groups,
    check_load,
    check_names,
    check_search,
    check_settings,
    check_within,
)
from gaugeplan_core.study.values import (
    METHODS,
    MOST_LOGGERS,
)
from gaugeplan_core.v1.study_pb2 import (
    HydrantRule,
    Noise,
    Objective,
    Search,
    Study,
)

_DEFAULTS = Study(
    noise=Noise(
        pressure_m=0.2, elevation_m=0.5, hydrant_flow=0.05, demand=0.10, flow=0.02, flow_lps=0.1
    ),
    search=Search(method=METHODS[0], seed=0, islands=4, patience=3, nodes=100),
    hydrants=HydrantRule(max_flow_lps=50.0, min_pressure_m=14.0),
)


def with_defaults(study: Study) -> Study:
    """Return a checked copy of the study, with a default for each setting that it leaves out."""
    full = Study()
    full.CopyFrom(_DEFAULTS)
    full.MergeFrom(study)
    for load in full.loads:
        load.time = load.time or "0:00"
        if not load.HasField("demand_factor"):
            load.demand_factor = 1.0
        for link, status in list(load.link_status.items()):
            load.link_status[link] = status.lower()
    check_settings(full)
    check_search(full.search)
    if full.search.HasField("objective"):
        _complete_objective(full.search.objective)
    check_costs(full)
    check_groups(full)
    check_names("loads", [load.name for load in full.loads])
    for load in full.loads:
        check_load(load)
    return full


def checked_as_resolved(study: Study) -> Study:
    """As `with_defaults`, for a caller who should have left no choice open."""
    full = with_defaults(study)
    priors = all(group.HasField("prior_sd") for group in full.groups)
    if not (full.sites.candidates and full.groups and full.loads and priors):
        raise InvalidInputError(
            "The study is not resolved: it needs candidates, loads, and groups with a prior_sd."
        )
    return full


def _complete_objective(objective: Objective) -> None:
    w1 = 1 - objective.w2
    full = Objective(
        w1=w1, w2=1 - (objective.w1 if objective.HasField("w1") else w1), p=1, pc1=1, pc2=1
    )
    full.MergeFrom(objective)
    objective.CopyFrom(full)
    for key, least, most in (
        *(("w1", 0, 1), ("w2", 0, 1), ("p", 1, 100), ("pc1", 0, 1e9), ("pc2", 0, 1e9)),
        *(("n_min", 1, MOST_LOGGERS), ("n_max", max(full.n_min, 1), MOST_LOGGERS)),
    ):
        if full.HasField(key):  # type: ignore[arg-type]
            check_within(f"objective.{key}", getattr(full, key), least, most)
    if not math.isclose(full.w1 + full.w2, 1):
        raise InvalidInputError("objective.w1 and w2 must add up to 1: give only one of them.")
