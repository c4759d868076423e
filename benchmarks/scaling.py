"""How a whole design grows from 10,000 to 100,000 junctions, and our reader beside EPANET's."""

import math
import os
import tempfile
from pathlib import Path

import epanet
import numpy as np

from common import sized, timed, verdict
from gaugeplan_simulator.inp import InpText
from whole_run import run

SIZES = sized((10_000, 100_000), (500, 550))
FLAGS = sized((), ("--method", "greedy", "--groups", 3, "--tests", 1, "--loggers", 2))
MOST_GROWTH, MOST_READING = 15, 3


def generated(count):
    """Return a town of streets off a grid of mains, with a reservoir for each 2,500 junctions."""
    rng, side = np.random.default_rng(0), math.isqrt(count - 1) + 1
    rows = [
        "[JUNCTIONS]",
        *(f"J{n} {rng.uniform(0, 20):.2f} {rng.uniform(0, 0.04):.4f}" for n in range(count)),
    ]
    fed = [n for n in range(count) if n % side % 50 == 20 and n // side % 50 == 20]
    rows += ["[RESERVOIRS]", *(f"R{n} 70" for n in fed), "[PIPES]"]
    rows += [f"S{n} R{n} J{n} 100 400 130" for n in fed]
    for n in range(count):
        for name, other, main in (
            ("H", n + 1, n // side % 10 == 0),
            ("V", n + side, n % side % 10 == 0),
        ):
            if other < count and (other % side if name == "H" else main):
                rows.append(
                    f"{name}{n} J{n} J{other} 60 {250 if main else 100} "
                    f"{rng.choice([90, 110, 130])}"
                )
    rows += [
        "[OPTIONS]",
        "UNITS LPS",
        "[COORDINATES]",
        *(f"J{n} {n % side * 60} {n // side * 60}" for n in range(count)),
    ]
    return "\n".join([*rows, "[END]", ""])


def epanet_reads(path):
    project = epanet.EN_createproject()[1]
    seconds, (code,) = timed(lambda: epanet.EN_open(project, str(path), os.devnull, ""))
    assert not code
    epanet.EN_deleteproject(project)
    return seconds


if __name__ == "__main__":
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for count in SIZES:
            path = Path(folder, "town.inp")
            path.write_text(generated(count))
            ours_s = min(
                timed(lambda path=path: InpText(path.read_bytes(), "town"))[0] for _ in range(5)
            )
            ratio = ours_s / min(epanet_reads(path) for _ in range(5))
            print(
                f"{count:,}: read in {ours_s:.2f} s, {ratio:.1f}× EPANET's: "
                f"{verdict(ratio <= MOST_READING)}",
                flush=True,
            )
            costs.append(run("design", path, *FLAGS)[:2])
            print("  designed in {:.0f} s and {:.0f} MiB".format(*costs[-1]), flush=True)
    for title, growth in zip(("Time", "Memory"), np.divide(costs[1], costs[0]), strict=True):
        print(f"{title} grows {growth:.1f}-fold: {verdict(growth <= MOST_GROWTH)}")
