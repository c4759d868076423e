"""Wraps every gRPC call: the token, the job's id for the log, the status code and the metrics."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from gaugeplan_core.service.logs import current_job
from gaugeplan_core.service.metrics import count_request
from gaugeplan_core.service.refusals import check_token, codes_of

JOB_HEADER = "gaugeplan-job"
_OPEN_TO_ALL = "/grpc.health.v1.Health/"
# Details travel in a header, of which gRPC takes 8 KiB, at up to 12 bytes a character.
_LONGEST_DETAILS = 600
DETAILS_HEADER, _LONGEST_FULL_DETAILS = "gaugeplan-error-bin", 3000

_log = logging.getLogger(__name__)


class CallerGoneError(Exception):
    """Raised in work that nobody waits for any more."""


class Interceptor(grpc.ServerInterceptor):
    def __init__(self, service: str, token: str) -> None:
        self._service = service
        self._token = token

    def intercept_service(self, continuation: Callable[..., Any], handler_call_details: Any) -> Any:
        handler, route = continuation(handler_call_details), handler_call_details.method
        if handler is None or route.startswith(_OPEN_TO_ALL):
            return handler
        kind = "_".join(
            "stream" if s else "unary"
            for s in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, kind)

        def once(request: object, context: grpc.ServicerContext) -> object:
            with self._guard(route, context):
                return behaviour(request, context)

        def streaming(request: object, context: grpc.ServicerContext) -> Iterator[object]:
            with self._guard(route, context):
                yield from behaviour(request, context)

        return handler._replace(**{kind: streaming if handler.response_streaming else once})

    @contextmanager
    def _guard(self, route: str, context: grpc.ServicerContext) -> Iterator[None]:
        headers = {key: str(value) for key, value in context.invocation_metadata()}
        started, status, http_status = time.monotonic(), grpc.StatusCode.CANCELLED, 499
        current_job.set(headers.get(JOB_HEADER, "")[:64])
        try:
            check_token(self._token, headers.get("authorization", ""))
            yield
            status = grpc.StatusCode.OK
        except Exception as error:
            if context.is_active():
                status, http_status = codes_of(error)
                if status == grpc.StatusCode.INTERNAL:
                    _log.exception("a call failed")
            details = str(error) or type(error).__name__
            context.set_trailing_metadata(
                ((DETAILS_HEADER, details.encode()[:_LONGEST_FULL_DETAILS]),)
            )
            context.abort(status, details[:_LONGEST_DETAILS])
        finally:
            seconds = time.monotonic() - started
            count_request(self._service, route, status.name, seconds, our_fault=http_status >= 500)
            _log.info(
                "call", extra={"route": route, "code": status.name, "seconds": round(seconds, 3)}
            )
