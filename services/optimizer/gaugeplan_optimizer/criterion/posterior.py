"""What a set of sites will learn: of each group, and from each load."""

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.study.priors import prior_rows
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.criterion.instruments import (
    Instruments,
    hydrant_loads,
    whitened_readings,
    with_existing,
)
from gaugeplan_optimizer.criterion.matrices import triangle

# Singular values under this share of the largest are round-off.
_RANK_TOLERANCE = 1e-12
_LEAST_PRECISION = 1e-9
_NEGLIGIBLE_LOADING = 1e-6


def all_unknowns(study: Study, instruments: Instruments, sites: Indices) -> tuple[Floats, Floats]:
    """Return the prior's rows, and the whitened readings of these sites, with the groups last.

    Each load's demand level and each hydrant's flow are unknowns too, with their own priors.
    """
    noise, each_load = study.noise, np.eye(len(study.loads))
    of_hydrant = each_load[:, hydrant_loads(study)]
    # Scaled by their standard deviations, the extra unknowns have the identity as their prior.
    columns = (
        noise.demand * instruments.demand_m[sites, :, None] * each_load,
        noise.hydrant_flow * instruments.hydrant_m[sites, None, :] * of_hydrant,
        instruments.roughness_m[sites],
    )
    readings = whitened_readings(
        np.concatenate(columns, axis=2), noise.pressure_m, instruments.offset_m[sites]
    )
    prior, groups = np.eye(readings.shape[2]), len(study.groups)
    prior[-groups:, -groups:] = prior_rows(study)
    return prior, readings


def standard_deviations(study: Study, instruments: Instruments, candidates: Indices) -> Floats:
    """Return the posterior standard deviation of each θ, which is infinite if nothing bounds it."""
    prior, readings = all_unknowns(study, instruments, with_existing(study, candidates))
    unknowns, extra = len(prior), len(prior) - len(study.groups)
    # The last block of R is what is known of the groups once the rest is integrated out.
    root = triangle(np.vstack([prior, readings.reshape(-1, unknowns)]))
    _, singular, directions = np.linalg.svd(root[extra:, extra:])
    known = singular > max(_RANK_TOLERANCE * singular[0], _LEAST_PRECISION)
    deviations = np.linalg.norm(directions[known] / singular[known, None], axis=0)
    unbounded = np.linalg.norm(directions[~known], axis=0) > _NEGLIGIBLE_LOADING
    return np.where(unbounded, np.inf, deviations)


def load_worths(study: Study, instruments: Instruments, candidates: Indices) -> Floats:
    """Return by what fraction each load raises these sites' accuracy, given the other loads."""
    sites = with_existing(study, candidates)
    head_m, offset_m = instruments.roughness_m[sites], instruments.offset_m[sites]

    def singular_values(loads_m: Floats) -> Floats:
        rows = prior_rows(study)
        if loads_m.size:
            readings = whitened_readings(loads_m, study.noise.pressure_m, offset_m)
            rows = np.vstack([rows, readings.reshape(-1, len(rows))])
        return np.asarray(np.linalg.svd(rows, compute_uv=False))

    with_all = singular_values(head_m)
    least = max(_RANK_TOLERANCE * with_all[0], _LEAST_PRECISION)
    known = with_all > least
    worths = np.full(len(study.loads), np.inf)  # if a group is seen under one load alone
    for load in range(len(worths)):
        without = singular_values(np.delete(head_m, load, axis=1))[known]
        if (without > least).all():
            worths[load] = np.expm1(np.log(with_all[known] / without).sum() / len(known))
    return worths.clip(0.0)
