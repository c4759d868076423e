"""What a set of sites will learn: of each group, and from each load."""

import numpy as np

from gaugeplan_core.arrays import Floats, Indices, Response
from gaugeplan_core.priors import prior_rows
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.criterion import whitened_readings
from gaugeplan_optimizer.matrices import triangle

# Singular values under this share of the largest are round-off.
_RANK_TOLERANCE = 1e-12
_LEAST_PRECISION = 1e-9
_NEGLIGIBLE_LOADING = 1e-6


def standard_deviations(study: Study, response: Response, candidates: Indices) -> Floats:
    """Return the posterior standard deviation of each θ, which is infinite if nothing bounds it.

    Each load's demand level and each hydrant's flow are unknowns too, with their own priors.
    """
    noise, loads = study.noise, len(study.loads)
    sites = _with_existing(study, candidates)
    hydrant_load = [index for index, load in enumerate(study.loads) for _ in load.hydrants]
    # Scaled by their standard deviations, the extra unknowns have the identity as their prior.
    columns = (
        noise.demand * response.demand_m[sites, :, None] * np.eye(loads),
        noise.hydrant_flow * response.hydrant_m[sites, None, :] * np.eye(loads)[:, hydrant_load],
        response.roughness_m[sites],
    )
    readings = whitened_readings(
        np.concatenate(columns, axis=2), noise.pressure_m, noise.elevation_m
    )
    extra, unknowns = loads + len(hydrant_load), readings.shape[2]
    prior = np.eye(unknowns)
    prior[extra:, extra:] = prior_rows(study)
    # The last block of R is what is known of the groups once the rest is integrated out.
    root = triangle(np.vstack([prior, readings.reshape(-1, unknowns)]))
    _, singular, directions = np.linalg.svd(root[extra:, extra:])
    known = singular > max(_RANK_TOLERANCE * singular[0], _LEAST_PRECISION)
    deviations = np.linalg.norm(directions[known] / singular[known, None], axis=0)
    unbounded = np.linalg.norm(directions[~known], axis=0) > _NEGLIGIBLE_LOADING
    return np.where(unbounded, np.inf, deviations)


def load_worths(study: Study, response: Response, candidates: Indices) -> Floats:
    """Return by what fraction each load raises these sites' accuracy, given the other loads."""
    noise, head_m = study.noise, response.roughness_m[_with_existing(study, candidates)]

    def singular_values(loads_m: Floats) -> Floats:
        rows = prior_rows(study)
        if loads_m.size:
            readings = whitened_readings(loads_m, noise.pressure_m, noise.elevation_m)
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


def _with_existing(study: Study, candidates: Indices) -> Indices:
    return np.append(candidates, len(study.sites.candidates) + np.arange(len(study.sites.existing)))
