"""One open call to the simulator, which keeps a job's network between requests."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import grpc

from gaugeplan_core.v1.network_pb2 import NetworkFile
from gaugeplan_core.v1.simulator_pb2 import SimulateRequest, SimulateResponse
from gaugeplan_core.v1.simulator_pb2_grpc import SimulatorServiceStub
from gaugeplan_gateway.service_clients import Calls, of_this_release

_CLOSING_S = 1.0


class _UnansweredError(grpc.RpcError):
    """A failure that gRPC does not report itself, in the form of those that it does."""

    def __init__(self, code: grpc.StatusCode, details: str) -> None:
        self._code, self._details = code, details

    def code(self) -> grpc.StatusCode:
        return self._code

    def details(self) -> str:
        return self._details

    def trailing_metadata(self) -> tuple[()]:
        return ()


class SimulatorStream:
    """Each request has the deadline, not the call, which stays open while the tests are chosen."""

    def __init__(self, stub: SimulatorServiceStub, calls: Calls, network: NetworkFile) -> None:
        self._calls = calls
        self._network = network
        self._network_sent = False
        self._requests: queue.SimpleQueue[SimulateRequest | None] = queue.SimpleQueue()
        self._call = calls.start(partial(stub.Simulate, iter(self._requests.get, None)), None)

    def is_open_for(self, network: NetworkFile) -> bool:
        return network is self._network and not self._call.done()

    @contextmanager
    def asking(self, request: SimulateRequest) -> Iterator[Iterator[SimulateResponse]]:
        """Yield the events of the answer. Any error ends the call, and so the simulator's work."""
        overdue = threading.Event()

        def expire() -> None:
            overdue.set()
            self._call.cancel()

        timer = threading.Timer(min(self._calls.deadline_s, threading.TIMEOUT_MAX), expire)
        timer.start()
        try:
            self._requests.put(request if self._network_sent else self._with_network(request))
            self._network_sent = True
            yield self._answer()
        except BaseException as error:
            self._call.cancel()
            if isinstance(error, grpc.RpcError) and overdue.is_set():
                raise _UnansweredError(grpc.StatusCode.DEADLINE_EXCEEDED, "") from None
            raise
        finally:
            timer.cancel()

    def close(self) -> None:
        """Let the simulator end the call, so that its metrics count a success."""
        self._requests.put(None)
        with suppress(grpc.FutureTimeoutError, grpc.FutureCancelledError):
            self._call.exception(_CLOSING_S)
        self._calls.end(self._call)

    def _with_network(self, request: SimulateRequest) -> SimulateRequest:
        whole = SimulateRequest()
        whole.CopyFrom(request)
        [(_, asked)] = whole.ListFields()
        asked.network.CopyFrom(self._network)
        return whole

    def _answer(self) -> Iterator[SimulateResponse]:
        for event in of_this_release(self._call):
            if event.HasField("end"):
                return
            yield event
        raise _UnansweredError(grpc.StatusCode.UNAVAILABLE, "The call ended before its answer.")
