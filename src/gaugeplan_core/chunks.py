"""Sensitivities as a stream of small messages, so that their size is no limit."""

from collections.abc import Iterator

import numpy as np

from gaugeplan_core.arrays import Response, hydrant_columns
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.v1.stream_pb2 import SensitivityChunk
from gaugeplan_core.v1.study_pb2 import Study

_CHUNK_BYTES = 1 << 20
_DOUBLE = np.dtype("<f8")


def to_chunks(study: Study, response: Response, first_load: int = 0) -> Iterator[SensitivityChunk]:
    """`first_load` is where the study's loads start among those of the stream."""
    for load, hydrants in enumerate(hydrant_columns(study)):
        columns = (
            *(response.pressure_m[:, load], response.demand_m[:, load]),
            *(response.hydrant_m[:, hydrants], response.roughness_m[:, load]),
        )
        table = np.column_stack(columns).astype(_DOUBLE, copy=False)
        step = max(_CHUNK_BYTES // table[0].nbytes, 1)
        for site in range(0, len(table), step):
            values = table[site : site + step].tobytes()
            yield SensitivityChunk(load=first_load + load, first_site=site, values=values)


class Assembly:
    """Puts chunks together, in any order."""

    def __init__(self, study: Study) -> None:
        self._response = Response.empty(study)
        self._hydrants = hydrant_columns(study)
        self._filled = np.zeros(self._response.pressure_m.shape, bool)

    def add(self, chunk: SensitivityChunk) -> None:
        response, load, values = self._response, chunk.load, chunk.values
        groups = response.roughness_m.shape[2]
        try:
            hydrants = self._hydrants[load]
            width = 2 + hydrants.stop - hydrants.start + groups
            table = np.frombuffer(values, _DOUBLE).reshape(-1, width)
            sites = np.arange(chunk.first_site, chunk.first_site + len(table))
            response.pressure_m[sites, load], response.demand_m[sites, load] = table[:, :2].T
        except (IndexError, ValueError):
            raise InvalidInputError(f"A chunk of load {load} does not fit the study.") from None
        if not np.isfinite(table[:, 1:]).all():
            raise InvalidInputError(f"A sensitivity of load {load} is not a finite number.")
        response.hydrant_m[sites, hydrants] = table[:, 2:-groups]
        response.roughness_m[sites, load] = table[:, -groups:]
        self._filled[sites, load] = True

    def finished(self) -> Response:
        if not self._filled.all():
            raise InvalidInputError("Some of the study's sensitivities were not sent.")
        return self._response
