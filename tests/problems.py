"""Random search problems, and the criterion written straight from its definition."""

import itertools

import numpy as np

from gaugeplan_core.arrays import Response
from gaugeplan_core.study import with_defaults
from gaugeplan_core.v1.study_pb2 import Group, Hydrant, Load, Noise, Search, Sites, Study


def random_problem(seed, *, sites=12, loads=3, groups=5, existing=0, prior_sd=0.3, **search):
    """Sites come in clusters of near copies, and each sees few groups, as in a real network."""
    rng = np.random.default_rng(seed)
    shape = (sites + existing, loads, groups)
    head = rng.normal(size=shape) * rng.lognormal(0, 1.2, shape) * (rng.random(shape) < 0.7)
    for copy in range(0, sites - 1, 4):
        head[copy] = head[copy + 1] * (1 + rng.choice([0, 0.05]) * rng.normal(size=shape[1:]))
    study = Study(
        noise=Noise(elevation_m=rng.choice([0.0, 0.5])),
        search=Search(**search),
        sites=Sites(
            candidates=[f"S{i}" for i in range(sites)], existing=[f"E{i}" for i in range(existing)]
        ),
        groups=[Group(name=f"G{i}", pipes=[f"P{i}"], prior_sd=prior_sd) for i in range(groups)],
        loads=[
            Load(name=f"L{i}", hydrants=[Hydrant(node=f"S{i}", flow_lps=10)] if i else [])
            for i in range(loads)
        ],
    )
    return with_defaults(study), Response(
        pressure_m=np.full(shape[:2], 30.0),
        roughness_m=head,
        demand_m=rng.normal(size=shape[:2]),
        hydrant_m=rng.normal(size=(shape[0], loads - 1)),
    )


def plain_information(study, head):
    """Return what is known without a logger, and each candidate's JᵀΣ⁻¹J."""
    noise, count = study.noise, len(study.sites.candidates)
    covariance = noise.pressure_m**2 * np.eye(head.shape[1]) + noise.elevation_m**2
    each = head.transpose(0, 2, 1) @ np.linalg.inv(covariance) @ head
    prior = np.diag([group.prior_sd**-2 for group in study.groups])
    return prior + each[count:].sum(axis=0), each[:count]


def plain_accuracies(study, response, sets):
    known, each = plain_information(study, response.roughness_m)
    matrices = known + each[np.array(sets)].sum(axis=1)
    regular = np.linalg.matrix_rank(matrices, rtol=1e-13, hermitian=True) == len(known)
    ratio = np.abs(np.linalg.det(matrices)) * regular / np.linalg.det(known + each.sum(axis=0))
    return ratio ** (1 / (2 * len(known)))


def best_accuracy(study, response, loggers):
    sets = list(itertools.combinations(range(len(study.sites.candidates)), loggers))
    return plain_accuracies(study, response, sets).max()


def indices(design):
    return [int(site[1:]) for site in design.sites]
