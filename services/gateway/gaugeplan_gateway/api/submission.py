"""The form with which a job is submitted over HTTP."""

from fastapi import UploadFile
from pydantic import BaseModel, ConfigDict, Field

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.study.toml import apply_flags, site_list, study_from_toml
from gaugeplan_core.v1.job_pb2 import Work
from gaugeplan_core.v1.network_pb2 import DataFile


class Submission(BaseModel):
    """The fields after `study` override it, as the command's flags do."""

    model_config = ConfigDict(extra="forbid")

    network: UploadFile = Field(description="The EPANET .inp file.")
    study: UploadFile | None = Field(None, description="A study .toml. Its `network` is ignored.")
    readings: list[UploadFile] = Field([], description="One or more: makes the job a calibration.")
    macro: bool = Field(False, description="With readings: fit demand levels, not roughness.")
    pipes: UploadFile | None = Field(None, description="Each pipe's material and year.")
    costs: UploadFile | None = Field(None, description="Each site's cost.")
    meters: str | None = Field(None, description="A,B,C or all: links that may get a flow meter.")
    crs: str | None = Field(None, description="Of the coordinates, such as EPSG:3794.")
    budget: float | None = None
    robust: int | None = Field(None, description="Design for this many samples of the roughness.")
    within: float | None = Field(None, description="Know every group to this many per cent.")
    loggers: str | None = Field(None, description="A count, or a range such as 4-12.")
    target: float | None = None
    groups: int | None = None
    tests: int | None = None
    tests_by: str | None = None
    time: str | None = None
    method: str | None = None
    seed: int | None = None
    islands: int | None = None
    time_limit_s: float | None = None
    sites: str | None = Field(None, description="A,B,C: score these sites, in place of designing.")
    score_meters: str | None = Field(None, description="A,B,C: the flow meters to score.")
    sensitivities: str | None = Field(None, description="A method: only compute the sensitivities.")

    async def as_work(self) -> Work:
        work = Work()
        work.network.name = _name(self.network)
        work.network.content = await self.network.read()
        if self.study:
            work.study.CopyFrom(
                study_from_toml(await self.study.read(), _name(self.study) or "study")
            )
        flags = {
            key: value for key, value in self if key in work.study.search.DESCRIPTOR.fields_by_name
        }
        apply_flags(work.study, flags | {"meters": self.meters, "crs": self.crs})
        if self.costs:
            work.network.costs.CopyFrom(await _data_file(self.costs))
        if self.pipes:
            work.network.pipes.CopyFrom(await _data_file(self.pipes))
            work.study.ClearField("groups")
        scored = self.sites or self.score_meters
        if sum(map(bool, (self.readings or self.macro, scored, self.sensitivities))) > 1:
            raise InvalidInputError("Give only one of readings, sites and sensitivities.")
        if self.readings or self.macro:
            work.calibrate.macro = self.macro
            work.calibrate.files.extend([await _data_file(upload) for upload in self.readings])
        elif scored:
            work.score.sites.extend(site_list(self.sites or ""))
            work.score.meters.extend(site_list(self.score_meters or ""))
        elif self.sensitivities:
            work.sensitivities.method = self.sensitivities
        return work


def _name(upload: UploadFile) -> str:
    """Browsers spell a quote in a file's name as %22, to keep it out of the header's own."""
    return (upload.filename or "").replace("%22", '"')


async def _data_file(upload: UploadFile) -> DataFile:
    return DataFile(name=(_name(upload) or "upload")[-200:], content=await upload.read())
