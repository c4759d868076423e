"""Many uploads at once, at a real gateway."""

import select
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from http.client import HTTPResponse

import grpc
import pytest

from gaugeplan_core.v1 import gateway_pb2, gateway_pb2_grpc
from support.fleet import Parts, until
from support.networks import ANYTOWN

pytestmark = pytest.mark.xdist_group("uploads")


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with Parts(tmp_path_factory.mktemp("uploads"), max_upload_mib=0.1, max_uploads=1) as parts:
        parts.up("queue", "gateway")
        yield parts.api()


def request_of(content):
    request = gateway_pb2.SubmitJobRequest()
    request.work.network.content = content
    return request


def test_uploads_wait_their_turn_over_rest_and_grpc(api):
    arrives, request = threading.Event(), request_of(ANYTOWN.read_bytes())

    def slowly():
        arrives.wait(60)
        yield request.SerializeToString()

    with (
        grpc.insecure_channel(f"127.0.0.1:{api.port + 1}") as channel,
        ThreadPoolExecutor() as pool,
    ):
        stub = gateway_pb2_grpc.GatewayServiceStub(channel)
        stub.ListJobs(gateway_pb2.ListJobsRequest())
        slow = channel.stream_unary("/gaugeplan.v1.GatewayService/SubmitJob").future(slowly())
        before = stub.ListJobs(gateway_pb2.ListJobsRequest()).jobs  # other calls do not wait
        others = [pool.submit(api.submit), pool.submit(stub.SubmitJob, request)]
        assert not wait(others, timeout=1).done

        arrives.set()

        assert all(call.result(60) for call in (slow, *others))
        assert len(stub.ListJobs(gateway_pb2.ListJobsRequest()).jobs) == len(before) + 3
        with pytest.raises(grpc.RpcError) as large:
            stub.SubmitJob(request_of(bytes(200_000)))
        assert large.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        assert stub.SubmitJob(request, timeout=30).job.id  # the refused one gave up its turn


def test_too_many_unfinished_uploads_are_refused_until_they_end(api):
    start = (
        b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 105000\r\n"
        b"Content-Type: multipart/form-data; boundary=b\r\n\r\n"
        b'--b\r\nContent-Disposition: form-data; name="network"; filename="a.inp"\r\n\r\n'
    )
    network = b";" + b"x" * 70_000 + b"\n" + ANYTOWN.read_bytes()
    with ExitStack() as stack:
        address = ("127.0.0.1", api.port)
        stalled = [stack.enter_context(socket.create_connection(address)) for _ in range(11)]
        for connection in stalled:
            connection.sendall(start + b"x" * 103_000)

        refusal = HTTPResponse(select.select(stalled, [], [], 30)[0][0])
        refusal.begin()

        assert (refusal.status, refusal.headers["Retry-After"]) == (429, "10")
        assert b"Too many uploads" in refusal.read()
        assert 'gaugeplan_jobs_refused_total{full="uploads"} 0.0' not in api.get("/metrics").text
    until(lambda: api.post_job(network).status_code == 202, 20)
