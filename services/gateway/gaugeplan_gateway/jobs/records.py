"""A job's record: its states, and the refusal of a record that a later release wrote."""

from datetime import UTC, datetime

from google.protobuf.wrappers_pb2 import UInt32Value

from gaugeplan_core.formats import RECORD_FORMAT, later_format
from gaugeplan_core.service.refusals import ConflictError
from gaugeplan_core.v1.job_pb2 import JobRecord

QUEUED, RUNNING, SUCCEEDED, FAILED, CANCELLED = STATES = (
    *("queued", "running"),
    *("succeeded", "failed", "cancelled"),
)
UNFINISHED = (QUEUED, RUNNING)


class LaterRecordError(ConflictError):
    """This release must not read, run, change or delete the job."""


def parse_record(job_id: str, content: bytes) -> JobRecord:
    # Only the first field, the format, keeps its meaning in every format. Read that alone first.
    found = UInt32Value.FromString(content).value
    if found > RECORD_FORMAT:
        raise LaterRecordError(later_format(f"The record of job {job_id}", found, RECORD_FORMAT))
    return JobRecord.FromString(content)


def now() -> datetime:
    return datetime.now(UTC)
