"""A sample of hydrants whose fire flows stand for those of the whole network."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.error_model import ErrorModel
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.inference.fire_flows import FireFlows, hydrants_at
from gaugeplan_simulator.network.geometry import Layout

_HYDRANTS = 48
_WIDEST_ERROR = 10.0  # more comes only from a group that has no prior


@dataclass(frozen=True, slots=True)
class FireSample:
    junctions: Indices
    by_theta: Floats  # junctions × pipes: the derivatives of ln(fire flow)
    demand_variance: Floats  # of each: what junctions' demands add, which no reading takes away

    @classmethod
    def of(
        cls, model: Model, layout: Layout, study: Study, tick: Callable[[], None]
    ) -> "FireSample":
        """A hydrant that is under the minimum pressure already has no fire flow to be known."""
        fire_flows, fires = FireFlows(model, study), {}
        for junction in sorted(_evenly(layout.xy, hydrants_at(model, study), _HYDRANTS)):
            tick()
            if (fire := fire_flows.at(junction)).flow_lps:
                fires[junction] = fire
        by_theta = [fire.by_theta for fire in fires.values()]
        by_demands = np.array([fire.by_demands for fire in fires.values()])
        return cls(
            np.array([*fires], np.intp),
            np.reshape(by_theta, (len(fires), model.network.pipe_count)),
            (ErrorModel(study).junction_demand_sd * by_demands) ** 2,
        )


def fire_error(variances: Floats) -> float | None:
    """Return the root mean square of the hydrants' standard deviations, if there are hydrants."""
    if not len(variances):
        return None
    error = math.sqrt(variances.mean())
    return error if error < _WIDEST_ERROR else math.inf


def _evenly(xy: Floats, among: Indices, count: int) -> list[int]:
    """Cut the map into so many areas with as many hydrants each, and take one from each.

    The hydrants that lie farthest apart would be dead ends, whose fire flows are the least known.
    """
    if len(among) <= count:
        return [int(junction) for junction in among]
    along = among[np.argsort(xy[among, np.ptp(xy[among], axis=0).argmax()], kind="stable")]
    if count == 1:
        return [int(along[len(along) // 2])]
    half = count // 2
    cut = len(along) * half // count
    return _evenly(xy, along[:cut], half) + _evenly(xy, along[cut:], count - half)
