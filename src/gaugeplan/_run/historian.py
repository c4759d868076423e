"""Fetches a time series from an OPC UA historian. It runs on the user's machine, never a server."""

import asyncio
import csv
import io
import os
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.stamps import read_stamps, zone
from gaugeplan_core.v1.network_pb2 import DataFile
from gaugeplan_core.v1.study_pb2 import Study

SCHEME = "opc.tcp://"
_TIMEOUT_S = 30


def fetch(url: str, study: Study) -> DataFile:
    """Return the history of the study's tags, which are node ids, as a long table."""
    try:
        from asyncua import Client, ua
    except ImportError:
        raise InvalidInputError(
            "Reading OPC UA needs asyncua: install gaugeplan with its extra, opcua."
        ) from None
    if not study.series.tags:
        raise InvalidInputError(
            "To read a historian, list its node ids in the study's [series.tags]."
        )
    name = SCHEME + urlsplit(url).netloc.rpartition("@")[2]  # without any password
    start, end = _period(study)
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(("time", "tag", "value", "quality"))

    async def read() -> None:
        client = Client(url, timeout=_TIMEOUT_S)
        if security := os.environ.get("GAUGEPLAN_OPCUA_SECURITY"):
            await client.set_security_string(security)
        async with client:
            for tag in sorted(study.series.tags):
                try:
                    history = await client.get_node(tag).read_raw_history(
                        start, end, return_bounds=False
                    )
                except (ua.UaStatusCodeError, ua.UaStringParsingError) as error:
                    raise InvalidInputError(f"{name} has no history of {tag!r}: {error}") from None
                writer.writerows(_row(tag, sample) for sample in history)

    try:
        asyncio.run(read())
    except (OSError, ua.UaError) as error:
        raise ConnectionError(f"Cannot read {name}: {error or 'it does not answer'}") from None
    return DataFile(name=name, content=table.getvalue().encode())


def _row(tag: str, sample: Any) -> tuple[str, str, object, str]:
    stamp = sample.SourceTimestamp or sample.ServerTimestamp
    return stamp.replace(tzinfo=UTC).isoformat(), tag, sample.Value.Value, sample.StatusCode.name


def _period(study: Study) -> tuple[datetime, datetime]:
    """Return the span of the loads' windows, or else a day from `series.start`."""
    local = zone(study.series.timezone)
    texts = [text for load in study.loads for text in (load.start, load.end) if text]
    stamps = read_stamps(texts or [study.series.start], local).values()
    moments = sorted(stamp.replace(tzinfo=local) for stamp in stamps if isinstance(stamp, datetime))
    if not moments or not local:
        raise InvalidInputError(
            "To read a historian, set series.timezone, and series.start or the loads' start "
            "and end."
        )
    end = moments[-1] if texts else moments[0] + timedelta(days=1)
    return moments[0].astimezone(UTC), end.astimezone(UTC)
