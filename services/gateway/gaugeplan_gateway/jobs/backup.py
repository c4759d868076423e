"""A backup of the job store, as a tar stream.

It holds `format`; then for each job `ID/work`, `ID/files/NAME` and `ID/record`; then `end`. A blob
never changes once a record names it, so each job is whole even while the fleet is at work.
"""

import io
import tarfile
from collections.abc import Iterator
from typing import IO

from google.protobuf.message import DecodeError

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.service.refusals import NotFoundError
from gaugeplan_core.v1.job_pb2 import JobRecord
from gaugeplan_gateway.jobs.store import QUEUED, RUNNING, Store

_FORMAT = b"1"


async def back_up(store: Store, stream: IO[bytes]) -> int:
    """Return how many jobs were written."""
    count = 0
    with tarfile.open(fileobj=stream, mode="w|gz") as archive:

        def add(name: str, content: bytes) -> None:
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))

        add("format", _FORMAT)
        for job_id, record in (await store.everything()).items():
            try:
                contents = {
                    name: await store.whole_blob(blob) for name, blob in _blobs(record).items()
                }
            except NotFoundError:  # deleted in the meantime
                continue
            for name, content in (*contents.items(), ("record", record.SerializeToString())):
                add(f"{job_id}/{name}", content)
            count += 1
        add("end", b"")
    return count


async def restore(store: Store, stream: IO[bytes]) -> tuple[int, int]:
    """Return how many jobs were added, and how many the store had already. It is safe to repeat."""
    known, added, skipped = await store.everything(), 0, 0
    for record, contents in _jobs(stream):
        if record.job.id in known:
            skipped += 1
            continue
        for name, blob in _blobs(record).items():
            blob.CopyFrom(await store.put_blob(record.job.id, contents[name]))
        if record.job.state == RUNNING:
            record.job.state, record.claim = QUEUED, ""
        added += await store.create(record)  # a gateway's janitor queues the unfinished ones
    return added, skipped


def _blobs(record: JobRecord) -> dict[str, JobRecord.Blob]:
    return {"work": record.work} | {f"files/{name}": blob for name, blob in record.files.items()}


def _jobs(stream: IO[bytes]) -> Iterator[tuple[JobRecord, dict[str, bytes]]]:
    contents: dict[str, bytes] = {}
    try:
        with tarfile.open(fileobj=stream, mode="r|gz") as archive:
            members = ((m.name, file.read()) for m in archive if (file := archive.extractfile(m)))
            if next(members, None) != ("format", _FORMAT):
                raise InvalidInputError(
                    "This is no backup that this release of gaugeplan can read."
                )
            for name, content in members:
                if name == "end":
                    return
                if name.partition("/")[2] == "record":
                    yield JobRecord.FromString(content), contents
                    contents = {}
                else:
                    contents[name.partition("/")[2]] = content
    except (tarfile.TarError, DecodeError, EOFError):
        pass
    raise InvalidInputError(
        "The backup is damaged or cut short. Any jobs before the damage are restored."
    )
