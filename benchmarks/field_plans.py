"""The robust plan against the plain one, and the budget plan against two simpler ones.

Usage: field_plans.py [NETWORK ...]. Every plan has the default plan's tests and as many loggers.
"""

import tempfile
from pathlib import Path

import numpy as np

import gaugeplan
from common import ANYTOWN, ARGUMENTS, network_path, sized
from gaugeplan_core.protocols import no_progress
from gaugeplan_core.v1.network_pb2 import NetworkFile
from gaugeplan_simulator.local import LocalSimulator

SAMPLE_COUNTS, FRESH_SAMPLES, COST_MAPS = sized(((16, 128), 400, 5), ((2,), 20, 1))
COST_SPREAD = 0.7  # the sd of a cost's logarithm
BUDGET_SHARE = 0.6  # of what as many loggers cost at the mean price


def accuracies(study, head_m, placements):
    """Return F1 of each placement, straight from its definition."""
    noise = study.noise
    covariance = noise.pressure_m**2 * np.eye(head_m.shape[1]) + noise.elevation_m**2
    each = head_m.swapaxes(1, 2) @ np.linalg.inv(covariance) @ head_m
    prior = np.diag([group.prior_sd**-2 for group in study.groups])
    rows = [np.isin(study.sites.candidates, sites) for sites in placements]
    logs = np.linalg.slogdet([prior + each[chosen].sum(axis=0) for chosen in (*rows, ...)])[1]
    return np.exp((logs[:-1] - logs[-1]) / (2 * len(prior)))


def robust_against_plain(folder, study, plain):
    placements = {"plain": plain.sites}
    for count in SAMPLE_COUNTS:
        plan = gaugeplan.design(folder / "study.toml", loggers=plain.loggers, robust=count)
        placements[f"robust {count}"] = plan.designs[0].sites
    file = NetworkFile(name="network.inp", content=(folder / "network.inp").read_bytes())
    prior_sd = [group.prior_sd for group in study.groups]
    fresh = np.random.default_rng(99).normal(0, prior_sd, (FRESH_SAMPLES, len(prior_sd)))
    each = np.transpose(
        [
            accuracies(study, sample.roughness_m, placements.values())
            for thetas in np.array_split(fresh, 20)
            for sample in LocalSimulator().sample(file, study, thetas, no_progress)
        ]
    )
    for (title, sites), own in zip(placements.items(), each, strict=True):
        gain = np.log(own / each[0])
        print(
            f"    N = {plain.loggers}, {title}: moves {len({*sites} - {*plain.sites})}, "
            f"geometric mean {np.exp(np.log(own).mean()):.4f} "
            f"({gain.mean():+.2%} ± {gain.std() / FRESH_SAMPLES**0.5:.2%}), "
            f"worst tenth {np.sort(own)[: FRESH_SAMPLES // 10].mean():.4f}"
        )


def cost_blind(plan, costs, budget):
    """Return the most accurate plain design that the budget pays for."""
    fitting = [d for d in plan.designs if sum(map(costs.get, d.sites)) <= budget]
    return max(fitting, key=lambda design: design.accuracy).sites


def budget_against_simpler(folder, plan, plain):
    study, loggers = plan.study, plain.loggers
    head_m, names = gaugeplan.sensitivities(folder / "study.toml").head, study.sites.candidates
    rows = []
    for seed in range(COST_MAPS):
        prices = np.random.default_rng(seed).lognormal(0, COST_SPREAD, len(names)).round(3)
        costs = dict(zip(names, prices.tolist(), strict=True))
        table = folder / "costs.csv"
        table.write_text("site\tcost\n" + "".join(f"{s}\t{c}\n" for s, c in costs.items()))
        budget = BUDGET_SHARE * loggers * prices.mean()
        options = {"loggers": loggers, "costs": table, "budget": budget}
        design = gaugeplan.design(folder / "study.toml", **options).designs[0]
        cheapest = sorted(names, key=costs.get)[:loggers]
        placements = (design.sites, cheapest, plain.sites, cost_blind(plan, costs, budget))
        spent = [sum(map(costs.get, sites)) / budget for sites in placements]
        rows.append([accuracies(study, head_m, placements), spent, list(map(len, placements))])
        print(f"  costs {seed}: gap {1 - design.accuracy / design.accuracy_bound:.1%}")
    titles = ("budget plan", "cheapest first", "cost-blind", "cost-blind, cut to the budget")
    for title, (accuracy, spent, count) in zip(titles, np.mean(rows, axis=0).T, strict=True):
        print(f"    {title}: accuracy {accuracy:.3f}, {spent:.0%} of the budget, N = {count:.1f}")


if __name__ == "__main__":
    for name in ARGUMENTS or sized(["Net3", "ky4"], [ANYTOWN]):
        with tempfile.TemporaryDirectory() as folder:
            plan = gaugeplan.design(network_path(name), out=folder)
            plain = plan.designs[plan.recommended - 1]
            print(f"{name}: {plain.loggers} loggers")
            for loggers in (plain.loggers, min(2 * plain.loggers, len(plan.designs))):
                robust_against_plain(Path(folder), plan.study, plan.designs[loggers - 1])
            budget_against_simpler(Path(folder), plan, plain)
