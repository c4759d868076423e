"""The job API over gRPC, on the gateway's event loop."""

from collections.abc import AsyncIterator

from gaugeplan_core.v1 import gateway_pb2 as pb
from gaugeplan_gateway.jobs.service import Jobs


class Servicer:
    """The methods of `GatewayServiceServicer`, whose own types are for threads."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs

    async def SubmitJob(self, request: pb.SubmitJobRequest, _: object) -> pb.SubmitJobResponse:
        job = await self._jobs.submit(request.work, request.idempotency_key)
        return pb.SubmitJobResponse(job=job)

    async def GetJob(self, request: pb.GetJobRequest, _: object) -> pb.GetJobResponse:
        return pb.GetJobResponse(job=await self._jobs.get(request.id))

    async def ListJobs(self, request: pb.ListJobsRequest, _: object) -> pb.ListJobsResponse:
        return await self._jobs.page(request.page_size, request.page_token)

    async def WatchJob(
        self, request: pb.WatchJobRequest, _: object
    ) -> AsyncIterator[pb.WatchJobResponse]:
        async for job in self._jobs.watch(request.id):
            yield pb.WatchJobResponse(job=job)

    async def CancelJob(self, request: pb.CancelJobRequest, _: object) -> pb.CancelJobResponse:
        return pb.CancelJobResponse(job=await self._jobs.cancel(request.id))

    async def DeleteJob(self, request: pb.DeleteJobRequest, _: object) -> pb.DeleteJobResponse:
        await self._jobs.delete(request.id)
        return pb.DeleteJobResponse()

    async def GetFile(
        self, request: pb.GetFileRequest, _: object
    ) -> AsyncIterator[pb.GetFileResponse]:
        _, content = await self._jobs.file(request.id, request.name)
        async for data in content:
            yield pb.GetFileResponse(data=data)
