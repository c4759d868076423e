"""What the command line and the Python functions both do: read, run the job, write."""

import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from google.protobuf import json_format
from numpy.typing import NDArray

from gaugeplan._run.inputs import Inputs, Source, read_inputs
from gaugeplan._run.interrupts import hurry_on_interrupt
from gaugeplan._run.outputs import check_destination, write_files
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.protocols import Progress, no_progress
from gaugeplan_core.study.toml import site_list
from gaugeplan_core.study.values import SENSITIVITY_METHODS, check_choice
from gaugeplan_core.v1.calibration_pb2 import Calibration
from gaugeplan_core.v1.job_pb2 import Work
from gaugeplan_core.v1.plan_pb2 import Plan
from gaugeplan_pipeline.pipeline import Pipeline
from gaugeplan_pipeline.run import results_of
from gaugeplan_reports.csv_text import csv_file
from gaugeplan_reports.files import CALIBRATION, CALIBRATION_FILES, PLAN, PLAN_FILES, SENSITIVITIES

if TYPE_CHECKING:
    from gaugeplan_simulator.skeleton import Skeleton

Flags = Mapping[str, object]


@dataclass(frozen=True, slots=True, kw_only=True)
class Sensitivities:
    """The change of each site's head, in metres, per unit of ln(a group's roughness)."""

    head: NDArray[np.float64]  # sites × loads × groups
    sites: NDArray[np.str_]
    loads: NDArray[np.str_]
    groups: NDArray[np.str_]
    # If the study has flow meters: the change of each one's flow, in L/s.
    flow: NDArray[np.float64] | None = None  # meters × loads × groups
    meters: NDArray[np.str_] | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Runner:
    """Runs jobs here, with the islands on Ray if `ray` is given, or else on a server."""

    progress: Progress = no_progress
    ray: str | None = None
    server: str | None = None

    def design(self, source: Source, flags: Flags, out: Path | None) -> Plan:
        inputs = read_inputs(source, flags)
        if out:
            check_destination(out, PLAN_FILES, inputs.paths)
        files, _ = self._run(inputs, Work(), json_only=not out)
        if out:
            write_files(out, {name: files[name] for name in PLAN_FILES if name in files})
        return _plan(files)

    def score(
        self, source: Source, sites: str | Sequence[str], meters: str | Sequence[str], flags: Flags
    ) -> Plan:
        work = Work(score=Work.Score(sites=site_list(sites), meters=site_list(meters)))
        return _plan(self._run(read_inputs(source, flags), work)[0])

    def sensitivities(
        self, source: Source, method: str, flags: Flags, out: Path | None
    ) -> tuple[Sensitivities, list[str]]:
        """Return the sensitivities and the warnings."""
        check_choice("method", method, SENSITIVITY_METHODS)
        inputs = read_inputs(source, flags)
        if out:
            check_destination(out.parent, [out.name], inputs.paths)
        files, warnings = self._run(inputs, Work(sensitivities=Work.Sensitivities(method=method)))
        if out:
            write_files(out.parent, {out.name: files[SENSITIVITIES]})
        with np.load(io.BytesIO(files[SENSITIVITIES])) as arrays:
            return Sensitivities(
                **{name: arrays[name] for name in Sensitivities.__annotations__ if name in arrays}
            ), warnings

    def calibrate(
        self,
        source: Source,
        readings: Sequence[str | os.PathLike[str]],
        macro: bool,
        flags: Flags,
        out: Path | None,
    ) -> Calibration:
        from gaugeplan._run import historian

        inputs, work = read_inputs(source, flags), Work()
        work.calibrate.macro = macro
        for place in readings:
            is_historian = str(place).startswith(historian.SCHEME)
            work.calibrate.files.append(
                historian.fetch(str(place), inputs.study)
                if is_historian
                else inputs.data_file(place)
            )
        if out:
            check_destination(out, CALIBRATION_FILES, inputs.paths)
        files, _ = self._run(inputs, work, json_only=not out)
        if out:
            write_files(out, {name: files[name] for name in CALIBRATION_FILES})
        return json_format.Parse(files[CALIBRATION], Calibration(), ignore_unknown_fields=True)

    def _run(
        self, inputs: Inputs, work: Work, *, json_only: bool = False
    ) -> tuple[dict[str, bytes], list[str]]:
        work.network.CopyFrom(inputs.network)
        work.study.CopyFrom(inputs.study)
        if not self.server:
            with self._pipeline() as pipeline, inputs.named_in_errors():
                return results_of(work, pipeline, json_only=json_only)
        if self.ray:
            raise InvalidInputError("Give --ray or --server, not both: a server has its own Ray.")
        from gaugeplan._run.remote import run_remotely

        with inputs.named_in_errors():
            return run_remotely(self.server, work, self.progress)

    @contextmanager
    def _pipeline(self) -> Iterator[Pipeline]:
        from gaugeplan_optimizer.local import LocalOptimizer
        from gaugeplan_simulator.local import LocalSimulator

        with ExitStack() as stack:
            executor = None
            if self.ray:
                from gaugeplan_optimizer.execution.ray_cluster import connected

                self.progress("Starting Ray", 0, 0)
                stack.enter_context(connected(self.ray))
                from gaugeplan_optimizer.execution.ray_executor import RayExecutor

                executor = RayExecutor()
                stack.callback(executor.release_if_idle, 0)
            hurry = stack.enter_context(hurry_on_interrupt())
            yield Pipeline(LocalSimulator(), LocalOptimizer(executor, hurry), self.progress)


def choices(
    groups: int | None, tests: int | None, tests_by: str | None, time: str | None, pipes: object
) -> dict[str, object]:
    """Return the flags that every job on a study takes."""
    return {"groups": groups, "tests": tests, "tests_by": tests_by, "time": time, "pipes": pipes}


def skeletonize(
    source: Source, diameter_mm: float, keep: str | Sequence[str], out: Path | None
) -> "Skeleton":
    """The existing sites and the hydrants of a study are kept too."""
    from gaugeplan_simulator import skeleton

    inputs = read_inputs(source, {})
    study = inputs.study
    named = [*site_list(keep), *study.sites.existing, *study.hydrants.junctions]
    named += [hydrant.node for load in study.loads for hydrant in load.hydrants]
    if out:
        check_destination(out.parent, [out.name, map_path(out).name], inputs.paths)
    result = skeleton.skeletonize(inputs.network, diameter_mm, named)
    if out:
        nodes = csv_file(("old", "new"), result.nodes.items())
        write_files(out.parent, {out.name: result.content, map_path(out).name: nodes})
    return result


def map_path(skeleton: Path) -> Path:
    return skeleton.with_name(f"{skeleton.stem}-map.csv")


def _plan(files: Mapping[str, bytes]) -> Plan:
    # A newer server may tell more than we know of.
    return json_format.Parse(files[PLAN], Plan(), ignore_unknown_fields=True)
