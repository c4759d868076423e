"""Runs what a job asks for, and returns its files."""

from gaugeplan_core.json_text import to_json
from gaugeplan_core.notices import warn
from gaugeplan_core.study.checks import check_job
from gaugeplan_core.study.unused import option_notices
from gaugeplan_core.v1.job_pb2 import Work
from gaugeplan_pipeline.pipeline import Pipeline
from gaugeplan_reports.files import (
    CALIBRATION,
    PLAN,
    SENSITIVITIES,
    calibration_files,
    plan_files,
    sensitivity_archive,
)


def results_of(
    work: Work, pipeline: Pipeline, *, json_only: bool = False
) -> tuple[dict[str, bytes], list[str]]:
    """Return the files by name, and the warnings."""
    check_job(work)
    unused = option_notices(work)
    if work.HasField("sensitivities"):
        method = work.sensitivities.method or "analytic"
        resolution, sensitivities = pipeline.sensitivities(work.network, work.study, method)
        warn(resolution, *unused)
        archive = sensitivity_archive(resolution.study, sensitivities)
        return {SENSITIVITIES: archive}, list(resolution.warnings)
    if work.HasField("calibrate"):
        calibrated = pipeline.calibrate(work.network, work.study, work.calibrate)
        warn(calibrated.calibration, *unused)
        if work.study.loads:  # or each later job on the written study would warn of it again
            calibrated.study.search.ClearField("time")
        files = {} if json_only else calibration_files(work.network.name, calibrated)
        result = calibrated.calibration
        return files | {CALIBRATION: to_json(result).encode()}, list(result.warnings)
    if work.HasField("score"):
        files = {}
        plan = pipeline.score(work.network, work.study, work.score.sites, work.score.meters)
        warn(plan, *unused)
    else:
        planned = pipeline.design(work.network, work.study)
        warn(planned.plan, *unused)
        files, plan = {} if json_only else plan_files(planned), planned.plan
    return files | {PLAN: to_json(plan).encode()}, list(plan.warnings)
