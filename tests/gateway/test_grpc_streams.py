"""The gateway's gRPC streams, with a real gateway and NATS."""

import re

import grpc
import pytest

from gaugeplan_core.v1 import gateway_pb2 as pb
from gaugeplan_core.v1.gateway_pb2_grpc import GatewayServiceStub
from support.fleet import Parts, until
from support.job_store import add_job, with_store

pytestmark = pytest.mark.xdist_group("grpc streams")

LARGE = bytes(range(256)) * 100_000  # more than gRPC sends ahead of its reader


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    with Parts(tmp_path_factory.mktemp("streams")) as parts:
        parts.up("queue", "gateway")
        parts.api().close()
        with_store(parts, lambda store: add_job(store, "done", large=LARGE))
        yield parts
        assert [entry for entry in parts.log() if entry["level"] == "error"] == []


@pytest.fixture
def stub(parts):
    with grpc.insecure_channel(f"127.0.0.1:{parts.ports['gateway'] + 1}") as channel:
        yield GatewayServiceStub(channel)


def calls_counted(api, method, code):
    labels = f'code="{code}",route="/gaugeplan.v1.GatewayService/{method}",service="gateway"'
    found = re.search(rf"gaugeplan_requests_total{{{labels}}} (\S+)", api.get("/metrics").text)
    return float(found[1]) if found else 0


def test_a_file_arrives_whole_and_a_missing_one_is_refused(stub):
    chunks = stub.GetFile(pb.GetFileRequest(id="done", name="large"))
    assert b"".join(chunk.data for chunk in chunks) == LARGE

    with pytest.raises(grpc.RpcError) as refusal:
        next(stub.GetFile(pb.GetFileRequest(id="done", name="lärge")))
    assert refusal.value.code() == grpc.StatusCode.NOT_FOUND
    assert refusal.value.details() == "The job has no file 'lärge'. Did you mean 'large'?"
    whole = dict(refusal.value.trailing_metadata())["gaugeplan-error-bin"]
    assert whole.decode() == refusal.value.details()


def test_a_caller_who_leaves_ends_the_call_and_is_no_fault_of_the_server(parts, stub):
    api = parts.api()
    streams = {
        "WatchJob": stub.WatchJob(pb.WatchJobRequest(id=api.submit())),
        "GetFile": stub.GetFile(pb.GetFileRequest(id="done", name="large")),
    }
    for method, stream in streams.items():
        next(stream)
        stream.cancel()
        until(lambda method=method: calls_counted(api, method, "CANCELLED") == 1, timeout_s=20)


def test_calls_that_were_refused_give_up_their_places(stub):
    for _ in range(300):  # more than may run at once
        with pytest.raises(grpc.RpcError) as refusal:
            next(stub.WatchJob(pb.WatchJobRequest(id="none")))
        assert refusal.value.code() == grpc.StatusCode.NOT_FOUND


def test_a_watcher_holds_no_thread(parts, stub):
    job_id, gateway = parts.api().submit(), parts.running["gateway"]
    threads = gateway.num_threads()
    watchers = [stub.WatchJob(pb.WatchJobRequest(id=job_id)) for _ in range(30)]
    assert {next(watcher).job.state for watcher in watchers} == {"queued"}
    assert gateway.num_threads() < threads + 15

    stub.CancelJob(pb.CancelJobRequest(id=job_id))

    assert {list(watcher)[-1].job.state for watcher in watchers} == {"cancelled"}


def test_a_watch_goes_on_over_a_restart_of_the_queue(parts, stub):
    api = parts.api()
    job_id = api.submit()
    watcher = stub.WatchJob(pb.WatchJobRequest(id=job_id), timeout=90)
    assert next(watcher).job.state == "queued"

    parts.kill("queue")
    parts.up("queue")
    until(lambda: api.post(f"/v1/jobs/{job_id}/cancel").is_success)

    assert list(watcher)[-1].job.state == "cancelled"
