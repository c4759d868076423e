"""What the command line and the Python functions both do: read, run the pipeline, write."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gaugeplan._inputs import Source, read_inputs
from gaugeplan._outputs import check_destination, write_files
from gaugeplan_core.protocols import Progress
from gaugeplan_core.study import SENSITIVITY_METHODS, check_choice
from gaugeplan_core.v1.plan_pb2 import Plan
from gaugeplan_gateway.files import PLAN_FILES, plan_files
from gaugeplan_gateway.pipeline import Pipeline
from gaugeplan_optimizer.local import LocalOptimizer
from gaugeplan_simulator.local import LocalSimulator

Flags = Mapping[str, object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensitivities:
    """The change of each site's head, in metres, per unit of ln(a group's roughness)."""

    head: NDArray[np.float64]  # sites × loads × groups
    sites: NDArray[np.str_]
    loads: NDArray[np.str_]
    groups: NDArray[np.str_]


def design(source: Source, flags: Flags, out: Path | None, progress: Progress) -> Plan:
    inputs = read_inputs(source, flags)
    if out:
        check_destination(out, PLAN_FILES, inputs.paths)
    with inputs.named_in_errors():
        planned = _pipeline(progress).design(inputs.network, inputs.study)
    if out:
        write_files(out, plan_files(planned))
    return planned.plan


def score(source: Source, sites: str | Sequence[str], flags: Flags, progress: Progress) -> Plan:
    inputs = read_inputs(source, flags)
    names = [str(site).strip() for site in (sites.split(",") if isinstance(sites, str) else sites)]
    chosen = [name for name in names if name]
    with inputs.named_in_errors():
        return _pipeline(progress).score(inputs.network, inputs.study, chosen).plan


def sensitivities(
    source: Source, method: str, flags: Flags, out: Path | None, progress: Progress
) -> tuple[Sensitivities, list[str]]:
    """Return the sensitivities and the warnings."""
    check_choice("method", method, SENSITIVITY_METHODS)
    inputs = read_inputs(source, flags)
    if out:
        check_destination(out.parent, [out.name], inputs.paths)
    with inputs.named_in_errors():
        resolution, response = _pipeline(progress).sensitivities(
            inputs.network, inputs.study, method
        )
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


def _pipeline(progress: Progress) -> Pipeline:
    return Pipeline(LocalSimulator(), LocalOptimizer(), progress)
