"""Fills in a plan's field sheet with simulated readings. None of them was measured.

Usage: simulate_readings.py PLAN_FOLDER READINGS.csv

The "true" town is the plan's network with rougher pipes, each with a factor of its own. WNTR's own
solver gives its pressures, so the readings owe nothing to gaugeplan or to EPANET. The script suits
a model like Anytown: Hazen-Williams, no demand patterns, and loads at time 0:00.
"""

import csv
import math
import random
import statistics
import sys
import tomllib
from pathlib import Path

import wntr

SEED = 1
GROUP_FACTORS = (0.75, 0.9, 1.0)  # on the C-factor, for the plan's groups in turn
PIPE_SCATTER = 0.1  # sd of ln C between the pipes of a group
SHARE_OF_PLANNED_FLOW = 0.8  # the crew opens each hydrant with care

Row = dict[str, str]


def true_factors(groups: dict[str, list[str]], rng: random.Random) -> dict[str, float]:
    """Return each pipe's true C-factor over the model's."""
    return {
        pipe: GROUP_FACTORS[index % len(GROUP_FACTORS)] * math.exp(rng.gauss(0, PIPE_SCATTER))
        for index, pipes in enumerate(groups.values())
        for pipe in pipes
    }


def true_pressures_m(
    network: Path, factors: dict[str, float], demand_level: float, flows_lps: dict[str, float]
) -> dict[str, float]:
    model = wntr.network.WaterNetworkModel(str(network))
    model.options.time.duration = 0
    for pipe, factor in factors.items():
        model.get_link(pipe).roughness *= factor
    for name, junction in model.junctions():
        demand = junction.demand_timeseries_list[0]
        demand.base_value = demand.base_value * demand_level + flows_lps.get(name, 0) / 1000
    return dict(wntr.sim.WNTRSimulator(model).run_sim().node["pressure"].iloc[0])


def fill_in(
    rows: list[Row],
    network: Path,
    factors: dict[str, float],
    noise: dict[str, float],
    rng: random.Random,
) -> None:
    """Write each row's `value`, with the errors of the study's [noise]."""
    sites = dict.fromkeys(row["site"] for row in rows)
    elevation_errors_m = {site: rng.gauss(0, noise["elevation_m"]) for site in sites}
    for load in dict.fromkeys(row["load"] for row in rows):
        of_load = [row for row in rows if row["load"] == load]
        flows_lps = {
            row["site"]: SHARE_OF_PLANNED_FLOW * float(row["predicted"])
            for row in of_load
            if row["quantity"] == "hydrant flow"
        }
        demand_level = rng.gauss(1, noise["demand"])
        pressures_m = {
            "static pressure": true_pressures_m(network, factors, demand_level, {}),
            "pressure": true_pressures_m(network, factors, demand_level, flows_lps),
        }
        for row in of_load:
            site, quantity = row["site"], row["quantity"]
            if quantity == "hydrant flow":
                value = flows_lps[site] * rng.gauss(1, noise["hydrant_flow"])
            elif quantity in pressures_m:
                true_m = pressures_m[quantity][site]
                value = rng.gauss(true_m + elevation_errors_m[site], noise["pressure_m"])
            else:  # the tanks and pumps are as the model has them
                continue
            row["value"] = f"{value:.1f}"


def main(plan: Path, out: Path) -> None:
    study = tomllib.loads((plan / "study.toml").read_text(encoding="utf-8"))
    groups = {group["name"]: group["pipes"] for group in study["groups"]}
    with (plan / "field-sheet.csv").open(encoding="utf-8-sig", newline="") as sheet:
        rows = list(csv.DictReader(sheet))

    rng = random.Random(SEED)
    factors = true_factors(groups, rng)
    fill_in(rows, plan / "network.inp", factors, study["noise"], rng)

    with out.open("w", encoding="utf-8", newline="") as filled:
        writer = csv.DictWriter(filled, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    print(f"{out} holds simulated readings. The true factors on C are:")
    for name, pipes in groups.items():
        of_group = [factors[pipe] for pipe in pipes]
        mean, low, high = statistics.geometric_mean(of_group), min(of_group), max(of_group)
        print(f"{name:9} mean {mean:.2f}, single pipes from {low:.2f} to {high:.2f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
