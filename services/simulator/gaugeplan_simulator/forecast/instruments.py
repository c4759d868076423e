"""Loggers and flow meters that stay in place, and read under every load of a study."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gaugeplan_core.array_types import Floats, Indices
from gaugeplan_core.v1.forecast_pb2 import Placement
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.forecast.forecaster import Forecaster
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.inference.prior import RoughnessPrior
from gaugeplan_simulator.inference.problem import UNBOUNDED_SD
from gaugeplan_simulator.network.geometry import Layout
from gaugeplan_simulator.readings.quantities import FLOW, PRESSURE, Gauges, Reading


class Instrument(NamedTuple):
    site: str
    meter: bool


def instruments_of(sites: Iterable[str], meters: Iterable[str]) -> list[Instrument]:
    return [
        *(Instrument(site, meter=False) for site in sites),
        *(Instrument(link, meter=True) for link in meters),
    ]


class FixedInstruments:
    """Some of a study's candidates, which are numbered in their order, and its existing ones."""

    def __init__(
        self,
        model: Model,
        layout: Layout,
        study: Study,
        candidates: Sequence[Instrument],
        tick: Callable[[], None],
    ) -> None:
        self.candidates = candidates
        self._number = {instrument: index for index, instrument in enumerate(candidates)}
        existing = instruments_of(study.sites.existing, study.meters.existing)
        make = Gauges(model.network).make
        gauges = [
            make(site, FLOW, "L/s") if meter else make(site, PRESSURE, "m")
            for site, meter in (*candidates, *existing)
        ]
        planned = [
            Reading(load=load.name, gauge=g, value=0) for g in gauges for load in study.loads
        ]
        self._rows = np.arange(len(planned)).reshape(len(gauges), len(study.loads))
        self.prior = RoughnessPrior(model.network, layout, study)
        self.forecaster = Forecaster(model, study, self.prior, planned, tick)
        self.group_means = self.forecaster.quantities(self.prior.means.toarray())

    def numbers(self, placement: Placement) -> Indices:
        placed = instruments_of(placement.sites, placement.meters)
        return np.unique(np.array([self._number[each] for each in placed], np.intp))

    def placement(self, numbers: Indices) -> Placement:
        placed = [self.candidates[number] for number in np.sort(numbers)]
        return Placement(
            sites=[site for site, meter in placed if not meter],
            meters=[link for link, meter in placed if meter],
        )

    def readings(self, numbers: Indices | None) -> Indices:
        """Return the readings of these and the existing instruments. None means no campaign."""
        if numbers is None:
            return np.empty(0, np.intp)
        return np.append(self._rows[numbers], self._rows[len(self.candidates) :])

    def blocks(self) -> Floats:
        """Return candidates × loads × columns."""
        rows = self._rows[: len(self.candidates)]
        return self.forecaster.whitened(rows.ravel()).reshape(*rows.shape, -1)

    def group_sds(self, numbers: Indices | None) -> Floats:
        return group_sds(self.forecaster.variances(self.group_means, self.readings(numbers)))


def group_sds(variances: Floats) -> Floats:
    return np.where(variances < UNBOUNDED_SD**2, np.sqrt(variances), np.inf)
