"""The simulator and the optimizer behind gRPC, with deadlines and retries."""

import json
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

import grpc
from tenacity import Retrying, retry_if_exception_type, wait_exponential, wait_random_exponential

from gaugeplan_core.array_types import Floats
from gaugeplan_core.chunks import Assembly, to_chunks
from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.protocols import SAMPLING, Progress
from gaugeplan_core.sensitivities import Sensitivities
from gaugeplan_core.service.interceptor import DETAILS_HEADER, JOB_HEADER
from gaugeplan_core.service.logs import current_job
from gaugeplan_core.service.settings import Settings
from gaugeplan_core.v1.calibration_pb2 import Calibrated, FieldData
from gaugeplan_core.v1.network_pb2 import NetworkFile, Resolution
from gaugeplan_core.v1.optimizer_pb2 import OptimizeRequest, OptimizeResponse, Task
from gaugeplan_core.v1.optimizer_pb2_grpc import OptimizerServiceStub
from gaugeplan_core.v1.plan_pb2 import Design, Plan, Selection
from gaugeplan_core.v1.simulator_pb2 import CalibrateRequest, ResolveRequest, RespondRequest
from gaugeplan_core.v1.simulator_pb2_grpc import SimulatorServiceStub
from gaugeplan_core.v1.study_pb2 import Study

Result = TypeVar("Result")

_TRIES = 6
_SAMPLES_AT_ONCE = 16
_FIRST_PAUSE_S = 0.25
_WORTH_RETRYING = {
    *(grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED),
    *(grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.UNKNOWN),
}
_OPTIONS = (
    # One connection for each address of the name: otherwise one replica would get every call.
    ("grpc.service_config", json.dumps({"loadBalancingConfig": [{"round_robin": {}}]})),
    ("grpc.dns_min_time_between_resolutions_ms", 2_000),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.max_receive_message_length", -1),
    ("grpc.enable_http_proxy", 0),
)

_log = logging.getLogger(__name__)


class AbandonedError(Exception):
    """The job was cancelled or taken over, so nobody waits for its result."""


class ServiceError(RuntimeError):
    pass


def open_channel(address: str, settings: Settings) -> grpc.Channel:
    """`address` is HOST:PORT, or any target of gRPC's. A part that has TLS calls with it."""
    if settings.tls_cert:
        credentials = grpc.ssl_channel_credentials(
            (settings.tls_ca or settings.tls_cert).read_bytes()
        )
        return grpc.secure_channel(address, credentials, _OPTIONS)
    return grpc.insecure_channel(address, _OPTIONS)


class Calls:
    """The calls of one job, which another thread may abandon."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._abandoned = threading.Event()
        self._running: set[Any] = set()

    def abandon(self) -> None:
        self._abandoned.set()
        for call in self._running.copy():
            call.cancel()

    def make(
        self,
        service: str,
        start: Callable[..., Any],
        read: Callable[[Iterator[Any]], Result],
        progress: Progress,
    ) -> Result:
        """Start a call and `read` its events but for the steps. Start afresh if it breaks.

        A service that is down is waited for, up to the deadline: only a broken call is a try.
        """
        retrying = Retrying(
            retry=retry_if_exception_type(grpc.RpcError),
            wait=wait_exponential(_FIRST_PAUSE_S) + wait_random_exponential(_FIRST_PAUSE_S),
            sleep=self._pause,
        )
        for attempt in retrying:
            with attempt:
                try:
                    with self._call(start) as call:
                        return read(_without_steps(call, progress))
                except grpc.RpcError as error:
                    tries = attempt.retry_state.attempt_number
                    self._raise_unless_worth_retrying(service, error, tries)
                    _log.warning("a call broke", extra={"to": service, "code": error.code().name})
                    raise
        raise AssertionError

    def _pause(self, seconds: float) -> None:
        self._abandoned.wait(seconds)

    @contextmanager
    def _call(self, start: Callable[..., Any]) -> Iterator[Any]:
        headers = [(JOB_HEADER, current_job.get())]
        if self._settings.token:
            headers.append(("authorization", f"Bearer {self._settings.token}"))
        deadline_s = self._settings.call_deadline_s
        call = start(timeout=deadline_s, metadata=headers, wait_for_ready=True)
        self._running.add(call)
        try:
            if self._abandoned.is_set():
                raise AbandonedError
            yield call
        finally:
            self._running.discard(call)
            call.cancel()

    def _raise_unless_worth_retrying(self, service: str, error: Any, tries: int) -> None:
        code, details = error.code(), error.details()
        if full := dict(error.trailing_metadata() or ()).get(DETAILS_HEADER):
            details = full.decode(errors="ignore")
        if self._abandoned.is_set():
            raise AbandonedError from None
        if code == grpc.StatusCode.INVALID_ARGUMENT:
            raise InvalidInputError(details) from None
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            raise ServiceError(
                f"The {service} did not finish within {self._settings.call_deadline_s:g} s "
                "(GAUGEPLAN_CALL_DEADLINE_S): it is down, or the job is too large."
            ) from None
        if code not in _WORTH_RETRYING or tries == _TRIES:
            times = f" {tries} times" if tries > 1 else ""
            raise ServiceError(f"The {service} failed{times} ({code.name}): {details}") from None


def _without_steps(events: Iterator[Any], progress: Progress) -> Iterator[Any]:
    for event in events:
        if event.HasField("step"):
            progress(event.step.stage, event.step.done, event.step.total)
        else:
            yield event


def _last(events: Iterator[Result]) -> Result:
    *_, last = events
    return last


class RemoteSimulator:
    def __init__(self, channel: grpc.Channel, calls: Calls) -> None:
        self._stub = SimulatorServiceStub(channel)
        self._calls = calls

    def resolve(self, network: NetworkFile, study: Study, progress: Progress) -> Resolution:
        start = partial(self._stub.Resolve, ResolveRequest(network=network, study=study))
        resolution: Resolution = self._calls.make("simulator", start, _last, progress).resolution
        return resolution

    def compute_sensitivities(
        self, network: NetworkFile, study: Study, method: str, progress: Progress
    ) -> Sensitivities:
        return self._compute_sensitivities(
            RespondRequest(network=network, study=study, method=method), progress
        )

    def sample(
        self, network: NetworkFile, study: Study, thetas: Floats, progress: Progress
    ) -> list[Sensitivities]:
        """Each sample is a call of its own, so that the replicas share them."""
        progress(SAMPLING, 0, len(thetas))
        ended = threading.Event()

        def check(*_: object) -> None:
            if ended.is_set():
                raise AbandonedError

        def one(theta: list[float]) -> Sensitivities:
            check()
            return self._compute_sensitivities(
                RespondRequest(network=network, study=study, theta=theta), check
            )

        with ThreadPoolExecutor(_SAMPLES_AT_ONCE) as threads:
            futures = [threads.submit(copy_context().run, one, row) for row in thetas.tolist()]
            try:
                for done, future in enumerate(as_completed(futures), 1):
                    future.result()
                    progress(SAMPLING, done, len(futures))
            finally:
                ended.set()  # if one has failed, the others end at their next step
        return [future.result() for future in futures]

    def _compute_sensitivities(self, request: RespondRequest, progress: Progress) -> Sensitivities:
        def read(events: Iterator[Any]) -> Sensitivities:
            assembly = Assembly(request.study)
            for event in events:
                assembly.add(event.chunk)
            return assembly.finished()

        return self._calls.make("simulator", partial(self._stub.Respond, request), read, progress)

    def calibrate(
        self, network: NetworkFile, study: Study, data: FieldData, progress: Progress
    ) -> Calibrated:
        start = partial(
            self._stub.Calibrate,
            CalibrateRequest(network=network, study=study, data=data, with_map=True),
        )
        calibrated: Calibrated = self._calls.make("simulator", start, _last, progress).calibrated
        return calibrated


class RemoteOptimizer:
    def __init__(self, channel: grpc.Channel, calls: Calls) -> None:
        self._stub = OptimizerServiceStub(channel)
        self._calls = calls

    def select_tests(
        self, study: Study, sensitivities: Sensitivities, count: int, progress: Progress
    ) -> Selection:
        return self._optimize(
            Task(study=study, select_tests=count), sensitivities, progress
        ).selection

    def search(self, study: Study, sensitivities: Sensitivities, progress: Progress) -> Plan:
        return self._optimize(Task(study=study), sensitivities, progress).plan

    def score(
        self,
        study: Study,
        sensitivities: Sensitivities,
        sites: Sequence[str],
        progress: Progress,
        meters: Sequence[str] = (),
    ) -> Design:
        task = Task(study=study, score=Task.Placement(sites=sites, meters=meters))
        return self._optimize(task, sensitivities, progress).design

    def rate_fallbacks(
        self, study: Study, sensitivities: Sensitivities, design: Design, progress: Progress
    ) -> Design:
        answer = self._optimize(Task(study=study, rate_fallbacks=design), sensitivities, progress)
        if not answer.HasField("design"):
            raise ServiceError("The optimizer is of an older release than this worker: upgrade it.")
        return answer.design

    def _optimize(
        self, task: Task, sensitivities: Sensitivities, progress: Progress
    ) -> OptimizeResponse:
        def requests() -> Iterator[OptimizeRequest]:
            yield OptimizeRequest(task=task)
            yield from (
                OptimizeRequest(chunk=chunk) for chunk in to_chunks(task.study, sensitivities)
            )

        def start(**options: Any) -> object:
            return self._stub.Optimize(requests(), **options)

        answer: OptimizeResponse = self._calls.make("optimizer", start, _last, progress)
        return answer
