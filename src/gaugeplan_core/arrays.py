"""The arrays that pass from the simulator to the optimizer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
