"""Tests chosen by information against the velocity rule's, and the gaps to the bound.

Usage: choice_of_tests.py [NETWORK.inp ...]. Net3 and ky4 are always included.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import gaugeplan
from common import ANYTOWN, ARGUMENTS, network_path, sized, verdict

LEAST_REDUCTION = 0.25
MOST_GAP = 0.01
NETWORKS = sized(["Net3", "ky4"], [ANYTOWN])
# A network, the first N whose gap is judged, and the options.
GAP_CASES = sized(
    [("Net3", 1, {}), ("ky4", 13, {"groups": 16, "tests": 13})], [(ANYTOWN, 1, {"tests": 2})]
)


def outcome(name, noise="", **options):
    """Return the recommended N, the geometric mean of its `sd`, and its log-determinant."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "given.toml")
        source.write_text(f"network = '{network_path(name).resolve()}'\n[noise]\n{noise}")
        plan = gaugeplan.design(source, out=folder, **options)
        result = gaugeplan.sensitivities(Path(folder, "study.toml"))
    design = next(design for design in plan.designs if design.loggers == plan.recommended)
    head, noise = result.head[np.isin(result.sites, design.sites)], plan.study.noise
    covariance = noise.pressure_m**2 * np.eye(head.shape[1]) + noise.elevation_m**2
    information = (head.swapaxes(1, 2) @ np.linalg.solve(covariance, head)).sum(axis=0)
    information += np.diag([group.prior_sd**-2 for group in plan.study.groups])
    sd = np.exp(np.mean(np.log([parameter.sd for parameter in design.parameters])))
    return design.loggers, sd, np.linalg.slogdet(information)[1]


def reduction(name, noise):
    loggers, velocity_sd, velocity_log_det = outcome(name, noise, tests_by="velocity")
    _, sd, log_det = outcome(name, noise, loggers=loggers)
    print(f"  {Path(name).stem}, N = {loggers}: sd {sd / velocity_sd - 1:+.0%}, ", end="")
    print(f"ln det {log_det - velocity_log_det:+.1f}: {verdict(log_det >= velocity_log_det)}")
    return 1 - sd / velocity_sd


def gaps(name, first, **options):
    designs = gaugeplan.design(network_path(name), **options).designs
    gap = [1 - design.accuracy / design.accuracy_bound for design in designs]
    print(
        f"{name} {options}: gap from N = {first} on, {verdict(max(gap[first - 1 :]) <= MOST_GAP)}"
    )
    print(" ", *(f"{n}:{'proven' if not g else f'{g:.1%}'}" for n, g in enumerate(gap, 1)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for title, noise in (
        ("With the default errors", ""),
        ("With exact hydrant flows and demands", "hydrant_flow = 0\ndemand = 0"),
    ):
        print(title)
        mean = np.mean([reduction(name, noise) for name in (*NETWORKS, *ARGUMENTS)])
        print(
            f"  mean reduction {mean:.0%}"
            + ("" if noise else f": {verdict(mean >= LEAST_REDUCTION)}")
        )
    for tests_by in ("information", "velocity"):
        for name, first, options in GAP_CASES:
            gaps(name, first, **options, tests_by=tests_by)
