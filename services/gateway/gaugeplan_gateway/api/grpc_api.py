"""The job API over gRPC. Calls arrive on threads, and are passed to the gateway's event loop."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterator
from typing import TypeVar

import grpc

from gaugeplan_core.v1 import gateway_pb2 as pb
from gaugeplan_core.v1.gateway_pb2_grpc import GatewayServiceServicer
from gaugeplan_gateway.jobs.service import Jobs

Result = TypeVar("Result")
Context = grpc.ServicerContext


class Servicer(GatewayServiceServicer):
    def __init__(self, jobs: Jobs, loop: asyncio.AbstractEventLoop) -> None:
        self._jobs = jobs
        self._loop = loop

    def SubmitJob(self, request: pb.SubmitJobRequest, context: Context) -> pb.SubmitJobResponse:
        return pb.SubmitJobResponse(
            job=self._wait(self._jobs.submit(request.work, request.idempotency_key))
        )

    def GetJob(self, request: pb.GetJobRequest, context: Context) -> pb.GetJobResponse:
        return pb.GetJobResponse(job=self._wait(self._jobs.get(request.id)))

    def ListJobs(self, request: pb.ListJobsRequest, context: Context) -> pb.ListJobsResponse:
        return self._wait(self._jobs.page(request.page_size, request.page_token))

    def WatchJob(
        self, request: pb.WatchJobRequest, context: Context
    ) -> Iterator[pb.WatchJobResponse]:
        return (pb.WatchJobResponse(job=job) for job in self._each(self._jobs.watch(request.id)))

    def CancelJob(self, request: pb.CancelJobRequest, context: Context) -> pb.CancelJobResponse:
        return pb.CancelJobResponse(job=self._wait(self._jobs.cancel(request.id)))

    def DeleteJob(self, request: pb.DeleteJobRequest, context: Context) -> pb.DeleteJobResponse:
        self._wait(self._jobs.delete(request.id))
        return pb.DeleteJobResponse()

    def GetFile(self, request: pb.GetFileRequest, context: Context) -> Iterator[pb.GetFileResponse]:
        _, content = self._wait(self._jobs.file(request.id, request.name))
        return (pb.GetFileResponse(data=data) for data in self._each(content))

    def _wait(self, awaitable: Awaitable[Result]) -> Result:
        async def wait() -> Result:
            return await awaitable

        return asyncio.run_coroutine_threadsafe(wait(), self._loop).result()

    def _each(self, items: AsyncIterator[Result]) -> Iterator[Result]:
        while (item := self._wait(anext(items, None))) is not None:
            yield item
