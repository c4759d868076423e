"""The arrays that pass from the simulator to the optimizer."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gaugeplan_core.v1.study_pb2 import Study

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, slots=True, kw_only=True)
class Response:
    """How the head at each site of a resolved study answers to each unknown.

    The sites are the study's candidates, then its existing sites. Every derivative is in metres
    per unit of the unknown's logarithm. The hydrants are those of all the loads, in order.
    """

    pressure_m: Floats  # sites × loads
    roughness_m: Floats  # sites × loads × groups
    demand_m: Floats  # sites × loads
    hydrant_m: Floats  # sites × hydrants

    @classmethod
    def empty(cls, study: Study) -> "Response":
        shape = (len(study.sites.candidates) + len(study.sites.existing), len(study.loads))
        return cls(
            pressure_m=np.empty(shape),
            roughness_m=np.empty((*shape, len(study.groups))),
            demand_m=np.empty(shape),
            hydrant_m=np.empty((shape[0], sum(len(load.hydrants) for load in study.loads))),
        )


def hydrant_columns(study: Study) -> list[slice]:
    """Return where each load's hydrants are in `Response.hydrant_m`."""
    ends = itertools.accumulate((len(load.hydrants) for load in study.loads), initial=0)
    return [slice(start, stop) for start, stop in itertools.pairwise(ends)]
