"""Simulated towns whose truth is not drawn from the calibration's prior.

Districts that ignore the groups have each aged by their own amount, small mains more than large
ones. Pipes scatter with a heavy tail, and each junction's demand is off by 30%. A flowing hydrant
loses head inside itself, and the crew draws less where the pressure falls too far.
"""

import math

import numpy as np
from scipy.optimize import brentq

from gaugeplan_core.v1.network_pb2 import NetworkFile
from gaugeplan_core.v1.study_pb2 import Hydrant, Load
from gaugeplan_simulator.calibration.write_back import (
    demands_by_pattern,
    rewritten,
    roughness_edits,
    valve_edits,
)
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.network.geometry import Layout
from gaugeplan_simulator.network.network import Formula

HEADER = "load,site,quantity,value,unit"
SCATTER = 0.14
DISTRICTS = 9
LOWEST_TEST_PRESSURE_M = 7
# The factor on ε that costs as much head as a factor on C does, as a power of that factor.
SAND_POWER = -5


class Town:
    def __init__(self, file, study, seed, scatter=SCATTER):
        self.file, self.study, self.rng = file, study, np.random.default_rng(seed)
        self.given = given = Model(file)
        self.factors = self._aged(scatter)
        self._edits = roughness_edits(given.text, given.network, self.factors)
        for demands in demands_by_pattern(given.text).values():
            for line, place, base in demands:
                self._edits[line, place] = base * self.rng.lognormal(-(0.3**2) / 2, 0.3)
        self.throttle({})

    def throttle(self, losses):
        """Give the real network these added loss coefficients, by link."""
        text, network = self.given.text, self.given.network
        added = {network.link_index[link]: k for link, k in losses.items()}
        edits = valve_edits(text, network, added) | self._edits
        content = rewritten(self.file.content, edits, text.decimal_comma)
        self.real = Model(NetworkFile(name=self.file.name, content=content))

    def sheet(self, sites):
        """Return the field sheet of the study's loads, with every error of the field."""
        noise, rng, network = self.study.noise, self.rng, self.real.network
        junctions, rows = network.junctions(sites, "sites"), [HEADER]
        elevations_m = rng.normal(0, noise.elevation_m, len(sites))
        for planned in self.study.loads:
            load, pressures_m = self.as_run(planned, rng.lognormal(0, noise.demand))
            read_m = pressures_m[junctions] + elevations_m
            read_m += rng.normal(0, noise.pressure_m, len(sites))
            for hydrant in load.hydrants:
                loss_m = rng.uniform(1, 5) * (hydrant.flow_lps / 50) ** 2
                read_m -= loss_m * (np.array(sites) == hydrant.node)
                gauged_lps = hydrant.flow_lps * rng.lognormal(0, noise.hydrant_flow)
                rows.append(f"{load.name},{hydrant.node},hydrant flow,{gauged_lps:.2f},L/s")
            rows += [
                f"{load.name},{site},pressure,{value:.2f},m"
                for site, value in zip(sites, read_m, strict=True)
            ]
        return "\n".join([*rows, ""])

    def as_run(self, planned, demand_error=1.0):
        """Return the load with the flow that the crew draws, and the pressures that it gives."""
        load = Load()
        load.CopyFrom(planned)
        load.demand_factor *= demand_error
        flowing = self.real.network.junctions([hydrant.node for hydrant in load.hydrants], "")
        for _ in range(20):
            state = self.real.solve_if_possible(load)
            if state and (state.pressure_m[flowing] > LOWEST_TEST_PRESSURE_M).all():
                break
            for hydrant in load.hydrants:
                hydrant.flow_lps *= 0.85
        return load, self.real.solve(load).pressure_m

    def _aged(self, scatter):
        network, rng = self.given.network, self.rng
        pipes, xy = network.pipe_count, Layout(network, self.given.text).xy
        middles = (xy[network.start[:pipes]] + xy[network.end[:pipes]]) / 2
        centres = middles[rng.choice(pipes, min(DISTRICTS, pipes), replace=False)]
        district = np.linalg.norm(middles[:, None] - centres, axis=2).argmin(axis=1)
        age = rng.uniform(0.1, 0.5) * rng.gamma(3, 1 / 3, len(centres))[district]
        diameter_m = network.diameter_m[:pipes]
        log_c = -age * np.minimum(np.median(diameter_m) / diameter_m, 2) ** 0.3
        log_c += scatter * rng.standard_t(4, pipes) / math.sqrt(2)
        if network.formula == Formula.HAZEN_WILLIAMS:
            c = network.roughness
            return np.clip(np.exp(log_c), np.minimum(20 / c, 1), np.maximum(155 / c, 1))
        if network.formula == Formula.CHEZY_MANNING:
            return np.exp(-log_c)
        return np.minimum(np.exp(SAND_POWER * log_c), 200)


def fire_flows_lps(model, sites, pressure_m, time="0:00"):
    """Find each fire flow by Brent's method, with no derivative. 0 means that there is none."""

    def spare_m(log_flow, site):
        hydrant = Hydrant(node=site, flow_lps=math.exp(log_flow))
        state = model.solve_if_possible(Load(time=time, demand_factor=1, hydrants=[hydrant]))
        return state.pressure_m[model.network.node_index[site]] - pressure_m if state else -1e3

    def flow_lps(site):
        high = math.log(50)
        while spare_m(high, site) > 0:
            high += 1.5
        low = high - 1.5
        while spare_m(low, site) < 0:
            if (low := low - 1.5) < -5:
                return 0.0
        return math.exp(brentq(spare_m, low, high, args=(site,), xtol=1e-3))

    return np.array([flow_lps(site) for site in sites])
