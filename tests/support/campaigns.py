"""Field campaigns against a hidden truth."""

import math

import numpy as np

from gaugeplan_core.protocols import no_progress
from gaugeplan_core.v1.calibration_pb2 import FieldData
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_core.v1.study_pb2 import Load, Prior
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.local import LocalSimulator
from gaugeplan_simulator.network.roughness import group_pipes

HEADER = "load,site,quantity,value,unit"
ONE_FACTOR = Prior(common=0, patches=0, scatter=0)  # to a group, as in the paper


class Field:
    """The real network: the model, with other roughness and with every error of the field."""

    def __init__(self, file, study):
        self.file, self.study, self._model = file, study, Model(file)
        self._groups = group_pipes(self._model.network, study)

    def draw_theta(self, rng):
        return rng.normal(0, [group.prior_sd for group in self.study.groups])

    def pressures_m(self, theta, rng=None, closed=()):
        """Return loads × junctions. Without `rng`, there is no error."""
        noise, factors = self.study.noise, np.ones(self._model.network.pipe_count)
        for pipes, log in zip(self._groups, theta, strict=True):
            factors[pipes] = math.exp(log)
        rows = []
        with self._model.roughness_scaled(np.arange(len(factors)), factors):
            for planned in self.study.loads:
                load = Load()
                load.CopyFrom(planned)
                load.link_status.update(dict.fromkeys(closed, "closed"))
                if rng:
                    load.demand_factor *= math.exp(rng.normal(0, noise.demand))
                    for hydrant in load.hydrants:
                        hydrant.flow_lps *= math.exp(rng.normal(0, noise.hydrant_flow))
                rows.append(self._model.solve(load).pressure_m)
        exact_m = np.array(rows)
        if not rng:
            return exact_m
        return (
            exact_m
            + rng.normal(0, noise.elevation_m, exact_m.shape[1])
            + rng.normal(0, noise.pressure_m, exact_m.shape)
        )

    def junction(self, site):
        return self._model.network.node_index[site]

    def sheet(self, pressures_m, sites):
        rows = [
            f"{load.name},{site},pressure,{row[self.junction(site)]:.8f},m"
            for load, row in zip(self.study.loads, pressures_m, strict=True)
            for site in sites
        ]
        return "\n".join([HEADER, *rows, ""])

    def calibrate(self, pressures_m, sites):
        return calibrated(self.file, self.study, self.sheet(pressures_m, sites)).calibration


def calibrated(file, study, *texts, name="readings.csv", macro=False):
    files = [DataFile(name=name, content=t if isinstance(t, bytes) else t.encode()) for t in texts]
    return LocalSimulator().calibrate(file, study, FieldData(files=files, macro=macro), no_progress)


def logs(calibration):
    return np.log([estimate.factor for estimate in calibration.parameters])


def covered(calibration, theta):
    pairs = zip(calibration.parameters, np.exp(theta), strict=True)
    return [estimate.factor_low <= truth <= estimate.factor_high for estimate, truth in pairs]
