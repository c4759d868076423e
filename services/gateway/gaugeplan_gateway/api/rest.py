"""The job API over HTTP."""

import json
import mimetypes
from collections.abc import AsyncIterator
from contextlib import suppress
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Form, Header, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.security import HTTPBearer
from google.protobuf.message import Message

from gaugeplan_core.errors import suggestion
from gaugeplan_core.json_text import to_dict
from gaugeplan_core.service.refusals import REFUSALS
from gaugeplan_core.v1.gateway_pb2 import ListJobsResponse
from gaugeplan_core.v1.job_pb2 import Job
from gaugeplan_gateway.api.middleware import refusal
from gaugeplan_gateway.api.openapi import answers
from gaugeplan_gateway.api.submission import Submission
from gaugeplan_gateway.jobs.service import Jobs

# A report holds users' text. Should any ever get through as markup, it gets no origin to act in.
_FILE_HEADERS = {
    "Content-Security-Policy": "sandbox allow-scripts allow-modals allow-downloads "
    "allow-popups allow-popups-to-escape-sandbox",
    "X-Content-Type-Options": "nosniff",
}


def make_app(jobs: Jobs) -> FastAPI:
    app = FastAPI(
        title="gaugeplan",
        summary="Logger plans for EPANET models, as jobs.",
        version=version("gaugeplan"),
        docs_url=None,  # these pages load scripts from the internet
        redoc_url=None,
    )
    # The guard checks the token. This only tells OpenAPI of it.
    router = APIRouter(prefix="/v1/jobs", dependencies=[Security(HTTPBearer(auto_error=False))])

    @router.post("", status_code=202, responses=answers(202, Job, 409, 413, 429, 507))
    async def submit_job(
        submission: Annotated[Submission, Form(media_type="multipart/form-data")],
        idempotency_key: Annotated[
            str, Header(description="Requests with one key make one job.")
        ] = "",
    ) -> Response:
        """Answers once the job is on disk."""
        async with jobs.upload_turn:  # until now the files were on disk
            job = await jobs.submit(await submission.as_work(), idempotency_key)
        return JSONResponse(to_dict(job), 202, {"Location": f"/v1/jobs/{job.id}"})

    @router.get("", responses=answers(200, ListJobsResponse))
    async def list_jobs(page_size: int = 0, page_token: str = "") -> Response:
        """Newest first, 50 to a page unless you ask for up to 500."""
        return _json(await jobs.page(page_size, page_token))

    @router.get("/{id}", responses=answers(200, Job, 404, 409))
    async def get_job(id: str) -> Response:
        return _json(await jobs.get(id))

    @router.get(
        "/{id}/events",
        responses=answers(200, "text/event-stream", 404, 409),
        response_class=Response,
    )
    async def watch_job(id: str) -> Response:
        """Server-sent events, each the job as JSON, until it has ended."""
        await jobs.get(id)
        headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
        return StreamingResponse(_events(jobs.watch(id)), 200, headers, "text/event-stream")

    @router.get(
        "/{id}/files/{name}", responses=answers(200, "*/*", 404, 409), response_class=Response
    )
    async def get_file(id: str, name: str) -> Response:
        size, content = await jobs.file(id, name)
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        return StreamingResponse(content, 200, {"Content-Length": str(size), **_FILE_HEADERS}, kind)

    @router.post("/{id}/cancel", responses=answers(200, Job, 404, 409, 507))
    async def cancel_job(id: str) -> Response:
        """A job that has ended stays as it is."""
        return _json(await jobs.cancel(id))

    @router.delete("/{id}", status_code=204, responses=answers(204, None, 404, 409))
    async def delete_job(id: str) -> None:
        """Stops the job if it runs, and removes it with its files."""
        await jobs.delete(id)

    app.include_router(router)
    for kind in REFUSALS:
        app.add_exception_handler(kind, lambda _, error: refusal(error))
    app.add_exception_handler(RequestValidationError, _invalid_request)
    return app


def _json(message: Message) -> Response:
    return JSONResponse(to_dict(message))


async def _events(changes: AsyncIterator[Job]) -> AsyncIterator[str]:
    with suppress(*REFUSALS):  # the client asks again, and is told
        async for job in changes:
            yield f"data: {json.dumps(to_dict(job))}\n\n"


def _invalid_request(_: Request, error: Any) -> Response:
    def worded(fault: dict[str, Any]) -> str:
        field = str(fault["loc"][-1])
        if fault["type"] == "extra_forbidden":
            return f"{field} is not a known field.{suggestion(field, Submission.model_fields)}"
        return f"{field}: {fault['msg']}."

    return JSONResponse({"detail": " ".join(map(worded, error.errors()))}, 422)
