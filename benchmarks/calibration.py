"""Campaigns against a hidden truth: do the intervals hold, and do the designed sites pay?

Usage: calibration.py [--runs 200] [--field FOLDER] [NETWORK ...]. The default networks are Net3 and
ky4. FOLDER holds scotland_dma_fixed.inp and scotland_dma_pressure.csv, from
github.com/modelcreate/model-calibrate.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import wntr
from scipy.optimize import least_squares

import gaugeplan
from common import ANYTOWN, network_path, timed, verdict
from gaugeplan_core.protocols import no_progress
from gaugeplan_core.v1.network_pb2 import NetworkFile
from gaugeplan_core.v1.study_pb2 import Load, Study
from gaugeplan_optimizer.criterion.instruments import Instruments
from gaugeplan_optimizer.criterion.posterior import standard_deviations
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.local import LocalSimulator
from gaugeplan_simulator.network.geometry import Layout

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.campaigns import Field, calibrated, covered, logs

LEAST_SPEED_UP = 100


def planned(name, **options):
    path = network_path(name)
    plan = gaugeplan.design(path, **options)
    design = next(design for design in plan.designs if design.loggers == plan.recommended)
    return Field(NetworkFile(name=path.name, content=path.read_bytes()), plan.study), design


def typical(errors):
    """Return the geometric mean, over the groups, of the RMS error in θ."""
    return np.exp(np.mean(np.log(np.mean(np.square(errors), axis=0))) / 2)


def campaigns(name, runs):
    field, design = planned(name)
    study, count, model = field.study, design.loggers, Model(field.file)
    candidates = np.array(study.sites.candidates)
    response = LocalSimulator().compute_sensitivities(field.file, study, "analytic", no_progress)
    spread = Layout(model.network, model.text).spread(
        model.network.junctions(candidates, ""), count
    )
    rivals = {
        "most sensitive": candidates[
            np.argsort(-(response.roughness_m**2).sum(axis=(1, 2)))[:count]
        ],
        "evenly spread": [model.network.node_ids[junction] for junction in spread],
    }
    errors, hits, flagged = {}, [], []
    for rng in map(np.random.default_rng, range(runs)):
        theta = field.draw_theta(rng)
        pressures_m = field.pressures_m(theta, rng)
        random = rng.choice(candidates, count, replace=False)
        for placement, sites in {"designed": design.sites, "random": random, **rivals}.items():
            result = field.calibrate(pressures_m, sites)
            errors.setdefault(placement, []).append(logs(result) - theta)
            if placement == "designed":
                hits += covered(result, theta)
                flagged += [residual.outlier for residual in result.residuals]

    print(f"{field.file.name}: {len(study.groups)} groups, {count} loggers, {runs} campaigns")
    print(f"  intervals hold {np.mean(hits):.1%}: {verdict(0.92 <= np.mean(hits) <= 0.98)}")
    print(f"  readings flagged {np.mean(flagged):.2%}: {verdict(np.mean(flagged) < 0.01)}")
    promised = np.array([parameter.sd for parameter in design.parameters])
    ratios = np.sqrt(np.mean(np.square(errors["designed"]), axis=0)) / promised
    worst = ratios[np.abs(np.log(ratios)).argmax()]
    print(
        f"  error seen / sd promised: median {np.median(ratios):.2f}, worst {worst:.2f}:", end=" "
    )
    print(verdict(abs(np.median(ratios) - 1) <= 0.25))
    ours = typical(errors.pop("designed"))
    print(
        f"  error {ours:.3f};",
        ", ".join(f"{k} {typical(v) / ours:.2f}×" for k, v in errors.items()),
    )
    print(
        f"  random loggers to match, by the promised sd: {random_match(study, response, promised)}"
    )


def random_match(study, response, promised):
    rng, count, most = np.random.default_rng(0), 1, len(study.sites.candidates)
    sites = Instruments.of(study, response)
    while count < most:
        sets = [rng.choice(most, count, replace=False) for _ in range(20)]
        if typical([standard_deviations(study, sites, s) for s in sets]) <= typical([promised]):
            break
        count = min(max(round(1.08 * count), count + 1), most)
    return count


def against_wntr():
    """Time a sample of the peer's runs, and count on our engine how many it needs."""
    field, design = planned("ky4", groups=16, tests=13)
    rng, columns = np.random.default_rng(0), [field.junction(site) for site in design.sites]
    observed_m = field.pressures_m(field.draw_theta(rng), rng)
    ours_s = np.median(
        [timed(lambda: field.calibrate(observed_m, design.sites))[0] for _ in range(5)]
    )
    evaluations = []

    def residuals(theta):
        evaluations.append(theta)
        return np.append((field.pressures_m(theta) - observed_m)[:, columns] / 0.2, theta / 0.3)

    # WNTR's results are single precision, so the step cannot be SciPy's default.
    least_squares(lambda x: residuals(x - 1), np.ones(16), diff_step=1e-3, ftol=1e-5)
    model = wntr.network.WaterNetworkModel(str(network_path("ky4")))
    model.options.time.duration, model.options.quality.parameter = 0, "NONE"
    with tempfile.TemporaryDirectory() as folder:
        solve = wntr.sim.EpanetSimulator(model).run_sim
        solve_s = np.median([timed(lambda: solve(f"{folder}/run"))[0] for _ in range(9)])
    theirs_s = solve_s * len(evaluations) * len(field.study.loads)
    print(
        f"ky4, 16 groups, 14 loads: {ours_s:.2f} s; least_squares over WNTR {theirs_s:.0f} s,",
        end=" ",
    )
    print(f"{theirs_s / ours_s:.0f}×: {verdict(theirs_s / ours_s >= LEAST_SPEED_UP)}")


def real_loggers(folder):
    """Fit on the even hours, and measure on the odd ones."""
    file = NetworkFile(name="scotland", content=(folder / "scotland_dma_fixed.inp").read_bytes())
    header, *rows = (folder / "scotland_dma_pressure.csv").read_text().split("\n")
    even = [row for row in rows if row and int(row[11:13]) % 2 == 0]
    result = calibrated(file, Study(), "\n".join([header, *even]))
    print("Real loggers:", *result.calibration.warnings, sep="\n  ")
    for title, content in (("before", file.content), ("after", result.network)):
        model, errors_m = Model(NetworkFile(name=title, content=content)), []
        sites = model.network.junctions(header.strip().split(",")[1:], "")
        for row in (row for row in rows if row and row not in even):
            state = model.solve(Load(time=row[11:16], demand_factor=1))
            errors_m.append(state.pressure_m[sites] - np.array(row.split(",")[1:], float))
        by_site = np.sqrt(np.mean(np.square(errors_m), axis=0))
        print(
            f"  RMS on the other hours {title}: {np.sqrt(np.mean(by_site**2)):.2f} m",
            by_site.round(2),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("networks", nargs="*", default=["Net3", "ky4"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--field", type=Path)
    parser.add_argument("--campaigns-only", action="store_true")
    parser.add_argument("--tiny", action="store_true")
    arguments = parser.parse_args()
    if arguments.tiny:
        arguments.networks, arguments.runs, arguments.campaigns_only = [ANYTOWN], 2, True
    if not arguments.campaigns_only:
        against_wntr()
    if arguments.field:
        real_loggers(arguments.field)
    for name in arguments.networks:
        campaigns(name, arguments.runs)
