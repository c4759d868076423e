"""Simulated towns: how near are the calibrated fire flows to the truth, beside the release's?

Usage: towns.py [--towns 20] [--only sound|scattered|throttled] [--tiny] [NETWORK ...]. The default
network is ky4. tests/support/towns.py makes the towns, which are not drawn from our prior.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import gaugeplan
from against_release import release_environment
from common import ANYTOWN, network_path, verdict
from gaugeplan_core.results import recommended
from gaugeplan_core.v1.network_pb2 import NetworkFile
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.inference.fire_flows import hydrants_at

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support.campaigns import calibrated
from support.towns import SCATTER, Town, fire_flows_lps

HYDRANTS = 50
MOVED_M = 10
# The release takes the study that it wrote itself, and is asked once for all the sheets.
RELEASE = """
import json, sys, warnings, gaugeplan
warnings.simplefilter("ignore")
folder, sheets = sys.argv[1], json.loads(sys.stdin.read())
for number, sheet in enumerate(sheets):
    open(f"{folder}/sheet.csv", "w").write(sheet)
    gaugeplan.calibrate(f"{folder}/study.toml", f"{folder}/sheet.csv", out=f"{folder}/{number}")
"""


class Trial:
    """The release's default plan for a network, and hydrants at which to judge a model."""

    def __init__(self, name, folder):
        path, self.folder = network_path(name), Path(folder)
        command = [sys.executable, "-m", "gaugeplan", "design", path, "--out", folder]
        subprocess.run(command, env=release_environment(), capture_output=True, check=True)
        plan = gaugeplan.design(path)
        self.file = NetworkFile(name=path.name, content=path.read_bytes())
        self.study, self.sites = plan.study, list(recommended(plan).sites)
        self.promised = plan.fire_error_before, recommended(plan).fire_error_after
        model = Model(self.file)
        among = np.random.default_rng(0).permutation(hydrants_at(model, self.study))
        hydrants = [model.network.node_ids[junction] for junction in among[:HYDRANTS]]
        self.hydrants = list(np.compress(self.fire_flows(model, hydrants) > 1, hydrants))
        self.study.calibration.fire_flows[:] = self.hydrants

    def fire_flows(self, model, hydrants=None):
        return fire_flows_lps(model, hydrants or self.hydrants, self.study.hydrants.min_pressure_m)

    def error(self, contents, truths):
        """Return the RMS of ln(fire flow / true fire flow), over the towns and hydrants."""
        models = (Model(NetworkFile(name="model.inp", content=content)) for content in contents)
        flows = np.array([self.fire_flows(model) for model in models])
        ratios = np.maximum(flows, 1)[truths > 1] / truths[truths > 1]
        return np.sqrt(np.mean(np.log(ratios) ** 2))

    def by_release(self, sheets):
        command = [sys.executable, "-c", RELEASE, self.folder]
        subprocess.run(
            command, input=json.dumps(sheets).encode(), env=release_environment(), check=True
        )
        return [(self.folder / f"{n}/calibrated.inp").read_bytes() for n in range(len(sheets))]


def campaigns(trial, count, scatter):
    sheets, truths, results, seconds = [], [], [], []
    for seed in range(count):
        town = Town(trial.file, trial.study, seed, scatter)
        sheets.append(town.sheet(trial.sites))
        truths.append(trial.fire_flows(town.real))
        start = time.process_time()
        results.append(calibrated(trial.file, trial.study, sheets[-1]))
        seconds.append(time.process_time() - start)
    truths = np.array(truths)
    low, high = np.transpose(
        [[(f.low_lps, f.high_lps) for f in r.calibration.fire_flows] for r in results], (2, 0, 1)
    )
    held = np.mean(((low <= truths) & (truths <= high))[truths > 1])
    return sheets, truths, results, held


def sound(trial, count):
    sheets, truths, results, held = campaigns(trial, count, SCATTER)
    given = trial.error([trial.file.content] * count, truths)
    ours = trial.error([result.network for result in results], truths)
    theirs = trial.error(trial.by_release(sheets), truths)
    blamed = sum(bool(result.calibration.faults) for result in results)
    kept = sum(result.calibration.verdict != "improved" for result in results)
    print(
        f"  error in fire flow: given {given:.3f}, release {theirs:.3f}, ours {ours:.3f},"
        f" {ours / theirs:.2f} times: {verdict(ours <= 0.75 * theirs)}\n"
        f"  the plan expected: given {trial.promised[0]:.3f}, ours {trial.promised[1]:.3f}\n"
        f"  intervals hold {held:.1%}: {verdict(0.92 <= held <= 0.98)}\n"
        f"  {blamed} of {count} blame something: {verdict(blamed <= count / 10)};"
        f" {kept} are left unchanged"
    )


def scattered(trial, count):
    held = campaigns(trial, count, 2 * SCATTER)[3]
    print(f"  with twice the scatter, intervals hold {held:.1%}: {verdict(held >= 0.9)}")


def throttle_a_main(town, sites):
    """Throttle a random main just so far that some reading moves by 10 m. Return its name."""
    network, loads = town.given.network, town.study.loads
    junctions = network.junctions(sites, "sites")

    def moved_m(pipe, k):
        """The crew draws less behind a valve, and a reading is taken at the flow that is drawn."""
        with town.real.throttled({pipe: k}):
            runs = [town.as_run(load) for load in loads]
        return max(
            np.abs(town.real.solve(load).pressure_m - read_m)[junctions].max()
            for load, read_m in runs
        )

    carried = np.max([np.abs(town.real.solve(load).flow_m3_s) for load in loads], axis=0)
    mains = np.flatnonzero(carried[: network.pipe_count] > 0.005)
    for pipe in town.rng.permutation(mains).tolist():
        if moved_m(pipe, 1e6) > MOVED_M:
            k = 5.0
            while moved_m(pipe, k) < MOVED_M:
                k *= 1.5
            town.throttle({network.link_ids[pipe]: k})
            return network.link_ids[pipe]
    raise ValueError(f"No main of {network.name} can move a reading by {MOVED_M} m.")


def throttled(trial, count):
    first_three = named = written = 0
    for seed in range(count):
        town = Town(trial.file, trial.study, 1000 + seed)
        main = throttle_a_main(town, trial.sites)
        result = calibrated(trial.file, trial.study, town.sheet(trial.sites)).calibration
        suspects = next((fault.suspects for fault in result.faults if fault.suspects), [])
        first_three += main in suspects[:3]
        named += main in suspects
        written += any(valve.written for valve in result.valves)
    print(
        f"  a throttled main is among the first three suspects {first_three} times in {count}:"
        f" {verdict(first_three >= 0.8 * count)}; among all {named}; a valve is written {written}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sound, scattered, throttled)}
    parser = argparse.ArgumentParser()
    parser.add_argument("networks", nargs="*", default=["ky4"])
    parser.add_argument("--towns", type=int, default=20)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--tiny", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if not release_environment():
        sys.exit(print("Not measured: this copy has no release in its history."))
    for name in [ANYTOWN] if given.tiny else given.networks:
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(name, folder)
            tests = len(trial.study.loads) - 1
            print(f"{trial.file.name}: {tests} tests, {len(trial.sites)} loggers", flush=True)
            for part in [parts[given.only]] if given.only else parts.values():
                part(trial, 1 if given.tiny else given.towns)
