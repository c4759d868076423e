"""How well a set of sites will determine each group, with every error of the field allowed for."""

import numpy as np

from gaugeplan_core.arrays import Floats, Indices, Response
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_optimizer.criterion import prior_rows, whitened_readings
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
    sites = np.append(candidates, np.arange(len(study.sites.candidates), len(response.demand_m)))
    hydrant_load = [index for index, load in enumerate(study.loads) for _ in load.hydrants]
    # Scaled by their standard deviations, the extra unknowns have the identity as their prior.
    columns = (
        noise.demand * response.demand_m[sites, :, None] * np.eye(loads),
        noise.hydrant_flow * response.hydrant_m[sites, None, :] * np.eye(loads)[:, hydrant_load],
        response.roughness_m[sites],
    )
    readings = whitened_readings(np.concatenate(columns, axis=2), noise)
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
