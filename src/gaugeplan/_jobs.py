"""What the command line and the Python functions both do: read, run the pipeline, write."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gaugeplan._inputs import Inputs, Source, read_inputs
from gaugeplan._interrupts import hurry_on_interrupt
from gaugeplan._outputs import check_destination, write_files
from gaugeplan_core.protocols import Progress
from gaugeplan_core.study import SENSITIVITY_METHODS, check_choice
from gaugeplan_core.v1.plan_pb2 import Plan
from gaugeplan_gateway.files import PLAN_FILES, plan_files
from gaugeplan_gateway.pipeline import Pipeline
from gaugeplan_optimizer.local import LocalOptimizer
from gaugeplan_optimizer.ray_cluster import connected
from gaugeplan_simulator.local import LocalSimulator

Flags = Mapping[str, object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensitivities:
    """The change of each site's head, in metres, per unit of ln(a group's roughness)."""

    head: NDArray[np.float64]  # sites × loads × groups
    sites: NDArray[np.str_]
    loads: NDArray[np.str_]
    groups: NDArray[np.str_]


def design(
    source: Source, flags: Flags, out: Path | None, progress: Progress, ray: str | None
) -> Plan:
    inputs = read_inputs(source, flags)
    if out:
        check_destination(out, PLAN_FILES, inputs.paths)
    with _pipeline(inputs, progress, ray) as pipeline:
        planned = pipeline.design(inputs.network, inputs.study)
    if out:
        write_files(out, plan_files(planned))
    return planned.plan


def score(source: Source, sites: str | Sequence[str], flags: Flags, progress: Progress) -> Plan:
    inputs = read_inputs(source, flags)
    names = [str(site).strip() for site in (sites.split(",") if isinstance(sites, str) else sites)]
    chosen = [name for name in names if name]
    with _pipeline(inputs, progress) as pipeline:
        return pipeline.score(inputs.network, inputs.study, chosen).plan


def sensitivities(
    source: Source, method: str, flags: Flags, out: Path | None, progress: Progress
) -> tuple[Sensitivities, list[str]]:
    """Return the sensitivities and the warnings."""
    check_choice("method", method, SENSITIVITY_METHODS)
    inputs = read_inputs(source, flags)
    if out:
        check_destination(out.parent, [out.name], inputs.paths)
    with _pipeline(inputs, progress) as pipeline:
        resolution, response = pipeline.sensitivities(inputs.network, inputs.study, method)
    study = resolution.study
    result = Sensitivities(
        head=response.roughness_m,
        sites=np.array([*study.sites.candidates, *study.sites.existing]),
        loads=np.array([load.name for load in study.loads]),
        groups=np.array([group.name for group in study.groups]),
    )
    if out:
        archive = io.BytesIO()
        np.savez(archive, **asdict(result))
        write_files(out.parent, {out.name: archive.getvalue()})
    return result, list(resolution.warnings)


@contextmanager
def _pipeline(inputs: Inputs, progress: Progress, ray: str | None = None) -> Iterator[Pipeline]:
    with ExitStack() as stack:
        workers = None
        if ray:
            progress("Starting Ray", 0, 0)
            stack.enter_context(connected(ray))
            from gaugeplan_optimizer.ray_workers import RayWorkers

            workers = RayWorkers()
            stack.callback(workers.release_if_idle, 0)
            progress("Starting Ray", 1, 1)
        hurry = stack.enter_context(hurry_on_interrupt())
        stack.enter_context(inputs.named_in_errors())
        yield Pipeline(LocalSimulator(), LocalOptimizer(workers, hurry), progress)
