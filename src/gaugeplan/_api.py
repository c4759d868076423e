"""The Python functions. Their keywords are the commands' flags, and override a study."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from gaugeplan._run import runner
from gaugeplan._run.inputs import Source
from gaugeplan._run.runner import Runner
from gaugeplan._run.runner import Sensitivities as Sensitivities
from gaugeplan_core.errors import InvalidInputError as InvalidInputError
from gaugeplan_core.v1.calibration_pb2 import Calibration as Calibration
from gaugeplan_core.v1.plan_pb2 import Design as Design
from gaugeplan_core.v1.plan_pb2 import Plan as Plan
from gaugeplan_simulator.skeleton import Skeleton as Skeleton


def design(
    source: Source,
    *,
    loggers: int | str | range | None = None,
    target: float | None = None,
    within: float | None = None,
    budget: float | None = None,
    costs: str | os.PathLike[str] | None = None,
    meters: str | Sequence[str] | None = None,
    robust: int | None = None,
    groups: int | None = None,
    tests: int | None = None,
    tests_by: str | None = None,
    time: str | None = None,
    pipes: str | os.PathLike[str] | None = None,
    crs: str | int | os.PathLike[str] | None = None,
    method: str | None = None,
    seed: int | None = None,
    islands: int | None = None,
    time_limit: float | None = None,
    ray: str | None = None,
    server: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Plan:
    """Choose hydrant tests and logger sites for an .inp file, a study or a WNTR model.

    The result has the fields of design.json. Files are written only if `out` names a folder.
    Bad input raises `InvalidInputError`.
    """
    flags = runner.choices(groups, tests, tests_by, time, pipes)
    flags |= {"loggers": loggers, "target": target, "method": method, "seed": seed}
    flags |= {"islands": islands, "time_limit_s": time_limit, "crs": crs}
    flags |= {
        "within": within,
        "budget": budget,
        "costs": costs,
        "meters": meters,
        "robust": robust,
    }
    return Runner(ray=ray, server=server).design(source, flags, _path(out))


def score(
    source: Source,
    sites: str | Sequence[str],
    *,
    meters: str | Sequence[str] = (),
    costs: str | os.PathLike[str] | None = None,
    robust: int | None = None,
    groups: int | None = None,
    tests: int | None = None,
    tests_by: str | None = None,
    time: str | None = None,
    pipes: str | os.PathLike[str] | None = None,
    server: str | None = None,
) -> Design:
    """Rate a placement of your own, given as a list of junction ids or as "A,B,C"."""
    flags = runner.choices(groups, tests, tests_by, time, pipes) | {
        "costs": costs,
        "robust": robust,
    }
    plan = Runner(server=server).score(source, sites, meters, flags)
    _warn(plan.warnings)
    return plan.designs[0]


def sensitivities(
    source: Source,
    *,
    groups: int | None = None,
    tests: int | None = None,
    tests_by: str | None = None,
    time: str | None = None,
    pipes: str | os.PathLike[str] | None = None,
    meters: str | Sequence[str] | None = None,
    method: str = "analytic",
    server: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Sensitivities:
    """Return how each site's head depends on each group's roughness, under each load.

    `method` is "analytic" or "finite-difference". If `out` names a file, they go there as .npz.
    """
    flags = runner.choices(groups, tests, tests_by, time, pipes) | {"meters": meters}
    result, messages = Runner(server=server).sensitivities(source, method, flags, _path(out))
    _warn(messages)
    return result


def calibrate(
    source: Source,
    *readings: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    macro: bool = False,
    groups: int | None = None,
    time: str | None = None,
    pipes: str | os.PathLike[str] | None = None,
    server: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Calibration:
    """Fit the roughness, or with `macro` the demand levels, to readings and time series.

    Each of `readings` is a file, a list of files, or the opc.tcp:// address of a historian. The
    result has the fields of calibration.json. The model is written only if `out` names a folder.
    """
    places = [
        p
        for given in readings
        for p in ([given] if isinstance(given, str | os.PathLike) else given)
    ]
    flags = runner.choices(groups, None, None, time, pipes)
    return Runner(server=server).calibrate(source, places, macro, flags, _path(out))


def skeletonize(
    source: Source,
    *,
    diameter_mm: float,
    keep: str | Sequence[str] = (),
    out: str | os.PathLike[str] | None = None,
) -> Skeleton:
    """Trim and merge the pipes of up to this diameter, but keep these junctions."""
    return runner.skeletonize(source, diameter_mm, keep, _path(out))


def _path(out: str | os.PathLike[str] | None) -> Path | None:
    return None if out is None else Path(out)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)
