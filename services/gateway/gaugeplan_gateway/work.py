"""Runs what a job asks for, and returns its files."""

from gaugeplan_core.spelling import to_json
from gaugeplan_core.v1.job_pb2 import Work
from gaugeplan_gateway.files import (
    PLAN,
    SENSITIVITIES,
    calibration_files,
    plan_files,
    sensitivity_archive,
)
from gaugeplan_gateway.pipeline import Pipeline


def results_of(work: Work, pipeline: Pipeline) -> tuple[dict[str, bytes], list[str]]:
    """Return the files by name, and the warnings."""
    if work.HasField("sensitivities"):
        method = work.sensitivities.method or "analytic"
        resolution, response = pipeline.sensitivities(work.network, work.study, method)
        archive = sensitivity_archive(resolution.study, response)
        return {SENSITIVITIES: archive}, list(resolution.warnings)
    if work.HasField("calibrate"):
        calibrated = pipeline.calibrate(work.network, work.study, work.calibrate)
        return calibration_files(work.network.name, calibrated), list(
            calibrated.calibration.warnings
        )
    if work.HasField("score"):
        plan = pipeline.score(work.network, work.study, work.score.sites, work.score.meters)
        return {PLAN: to_json(plan).encode()}, list(plan.warnings)
    planned = pipeline.design(work.network, work.study)
    return plan_files(planned), list(planned.plan.warnings)
