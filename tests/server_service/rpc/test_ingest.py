"""The gRPC port of a real server, called by clients that are honest and not."""

import math
import resource
import time
from uuid import uuid4

import grpc
import pytest
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.flood import FLOODER, flood
from benchmarks.traffic import in_background, megabytes
from server_service import limits
from tests.support.rpc import Client, refusal
from tests.support.server import Server, paper_problem, wait_for
from truemean.v1.ingest_pb2 import Ack, Batch
from worker_service import Sensor

ESTIMATORS = ["robust", "l1", "least-squares", "two-timescale", "algorithm1"]
KEEPALIVE = 1


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rpc")
    with Server(paper_problem(folder), folder / "state", "--algorithm1") as server:
        yield server
        assert server.stop() == 0
        assert "Traceback" not in server.log
        assert not [token for token in server.tokens.values() if token in server.log]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A server whose limits are quick to reach."""
    folder = tmp_path_factory.mktemp("strict")
    tight = {"BODY_SECONDS": 1, "BATCH_RATE": 50, "BYTE_RATE": 1000, "ALONE_SPEEDUP": 1}
    tight["BUSY_SLOWDOWN"] = 1
    with Server(paper_problem(folder), folder / "state", limits=tight) as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.grpc) as client:
        yield client


def test_a_stream_acknowledges_in_order_and_skips_what_it_has(server, client):
    batches = [
        Batch(sensor="p1", run="order", sequence=start, values=[1, 2, 3]) for start in (0, 3, 4)
    ]
    assert list(client.stream(server.tokens["p1"], batches)) == [
        Ack(next_sequence=3, accepted=3),
        Ack(next_sequence=6, accepted=3),
        Ack(next_sequence=7, accepted=1, duplicates=2),
    ]
    assert client.send(server.tokens["p1"], batches[0]) == Ack(next_sequence=7, duplicates=3)


def test_a_stream_may_send_far_ahead_of_its_acknowledgements(server, client):
    count = 30 * limits.MAX_UNACKNOWLEDGED
    batches = [Batch(sensor="p1", run="ahead", sequence=n, values=[1]) for n in range(count)]
    acks = client.stream(server.tokens["p1"], batches)
    assert [ack.next_sequence for ack in acks] == list(range(1, count + 1))


def test_one_sensors_token_cannot_speak_for_another(server, client):
    token, own, other = server.tokens["p7"], Batch(sensor="p7"), Batch(sensor="p6", values=[1])
    before = server.counts()["p6"]
    assert refusal(client.send, token, other).code() == StatusCode.PERMISSION_DENIED
    acks = client.stream(token, [own, other, own])
    assert next(acks) == Ack()
    assert refusal(next, acks).code() == StatusCode.PERMISSION_DENIED
    assert server.counts()["p6"] == before


def test_a_run_is_one_sensors_own(server, client):
    client.send(server.tokens["p7"], Batch(sensor="p7", run="guessed", sequence=99, values=[1]))
    ack = client.send(server.tokens["p6"], Batch(sensor="p6", run="guessed", values=[1]))
    assert ack == Ack(next_sequence=1, accepted=1)


def test_only_a_sensors_token_is_let_in(server, client):
    for token in (None, "tm_wrong", server.run_tokens("--admin").strip()):
        assert refusal(client.send, token, Batch(sensor="p1")).code() == StatusCode.UNAUTHENTICATED
        assert refusal(list, client.stream(token, [])).code() == StatusCode.UNAUTHENTICATED


def test_an_unknown_sensor_is_told_whose_token_it_has(server, client):
    error = refusal(client.send, server.tokens["p1"], Batch(sensor="p" * 100_000))
    assert error.code() == StatusCode.NOT_FOUND
    assert "'p1'" in error.details()
    assert len(error.details()) < 200


@pytest.mark.parametrize(
    "message",
    [
        Batch(sensor="p1", run="r", sequence=2**64 - 1, values=[1]),
        Batch(sensor="p1", run="r", sequence=2**63 - 1, values=[1, 2]),
        Batch(sensor="p1", run="r" * 65, values=[1]),
        Batch(sensor="p1", values=[0] * (limits.MAX_VALUES + 1)),
        Batch(sensor="p1", values=[1, 2, 3], ages=[1, 2]),
        Batch(sensor="p1", values=[1], ages=[math.nan]),
        b"\xff\xff\xff",
        b"\x0a\x02\xff\xfe",
    ],
    ids=["2**64", "2**63", "run", "values", "ages", "nan age", "garbled", "not UTF-8"],
)
def test_a_malformed_batch_is_refused_after_those_before_it_are_kept(server, client, message):
    token, run = server.tokens["p1"], uuid4().hex
    assert refusal(client.send, token, message).code() == StatusCode.INVALID_ARGUMENT
    first, last = (Batch(sensor="p1", run=run, sequence=n, values=[1]) for n in (0, 1))
    acks = client.stream(token, [first, message, last])
    assert next(acks).accepted == 1
    assert refusal(next, acks).code() == StatusCode.INVALID_ARGUMENT
    assert client.send(token, Batch(sensor="p1", run=run)).next_sequence == 1


def test_the_largest_batch_fits_and_a_larger_message_does_not(server, client):
    full = [0.5] * limits.MAX_VALUES
    ack = client.send(server.tokens["p2"], Batch(sensor="p2", values=full, ages=full))
    assert ack.accepted == limits.MAX_VALUES
    error = refusal(client.send, server.tokens["p2"], bytes(limits.MAX_BYTES + 1))
    assert error.code() == StatusCode.RESOURCE_EXHAUSTED


def test_compressed_messages_are_refused_unopened(server, client):
    batch = Batch(sensor="p2", values=[0] * 1000)
    error = refusal(client.send, server.tokens["p2"], batch, compression=grpc.Compression.Gzip)
    assert error.code() == StatusCode.UNIMPLEMENTED


def test_a_unary_call_needs_a_batch(server, client):
    error = refusal(list, client.stream(server.tokens["p1"], [], method="Send"))
    assert error.code() == StatusCode.INVALID_ARGUMENT


def test_wild_values_are_refused_one_by_one_and_leave_every_estimate_finite(server, client):
    bad, good = [math.nan, math.inf, -math.inf, 1e308, -1e308], [5e-324, -1e30, 1e30, -0.0]
    before = sum(server.counts().values())
    for sensor, token in server.tokens.items():
        ages = [math.inf, -math.inf, 1e308, -1, 5e-324, 0, 0, math.inf, 0]
        ack = client.send(token, Batch(sensor=sensor, values=bad + good, ages=ages))
        assert ack == Ack(accepted=4, rejected=5)
    server.estimate(before + 7 * len(good))
    for estimator in ESTIMATORS:
        unknowns = server.get("/v1/estimate", estimator=estimator)["unknowns"]
        assert all(math.isfinite(unknown["value"]) for unknown in unknowns), estimator


batches = st.builds(
    Batch,
    sensor=st.just("p3"),
    values=st.lists(st.floats(), max_size=4),
    ages=st.lists(st.floats(), max_size=2),
    run=st.text(max_size=30),
    sequence=st.integers(0, 2**64 - 1),
).map(Batch.SerializeToString)


@pytest.mark.trial
def test_any_message_gets_an_acknowledgement_or_a_refusal(server, client):
    @settings(max_examples=200)
    @given(batches, st.integers(0, 100), st.integers(0, 3), st.binary(max_size=4))
    def check(message, place, cut, inserted):
        try:
            client.send(server.tokens["p3"], message[:place] + inserted + message[place + cut :])
        except grpc.RpcError as error:
            expected = {"INVALID_ARGUMENT", "NOT_FOUND", "PERMISSION_DENIED"}
            assert error.code().name in expected

    check()
    assert server.get("/v1/estimate")["status"]


def test_streams_are_limited_per_sensor_and_freed_when_they_end(server, client):
    token = server.tokens["p4"]
    streams = [client.open(token, "p4") for _ in range(limits.MAX_STREAMS)]
    error = refusal(client.open, token, "p4")
    assert error.code() == StatusCode.RESOURCE_EXHAUSTED
    assert str(limits.MAX_STREAMS) in error.details()
    assert client.open(server.tokens["p5"], "p5").send([1]).accepted == 1

    streams[0].acks.cancel()
    wait_for(lambda: f"truemean_streams {limits.MAX_STREAMS}.0" in server.http.get("/metrics").text)
    assert client.open(token, "p4").send([1]).accepted == 1
    refused = 'truemean_refused_calls_total{cause="too_many",transport="grpc"} 1.0'
    assert refused in server.http.get("/metrics").text


@pytest.mark.trial
def test_rotation_cuts_off_a_silent_stream_and_no_other(server, client):
    old = server.tokens["p5"]
    stolen, bystander = client.open(old, "p5"), client.open(server.tokens["p6"], "p6")
    server.run_tokens("--rotate", "p5")
    del server.tokens
    assert refusal(next, stolen.acks).code() == StatusCode.UNAUTHENTICATED
    assert refusal(client.open, old, "p5").code() == StatusCode.UNAUTHENTICATED
    assert client.open(server.tokens["p5"], "p5").send([1]).accepted == 1
    assert bystander.send([1]).accepted == 1


def test_a_stream_silent_for_five_keepalive_periods_still_works(server):
    keepalive = [
        ("grpc.keepalive_time_ms", KEEPALIVE * 1000),
        ("grpc.http2.max_pings_without_data", 0),
    ]
    with Client(server.grpc, *keepalive) as client:
        stream = client.open(server.tokens["p1"], "p1")
        time.sleep(5.5 * KEEPALIVE)
        assert stream.send([1]).accepted == 1


def test_health_and_reflection_need_no_token(client):
    for service in ("", "truemean.v1.Ingest"):
        answer = HealthStub(client.channel).Check(HealthCheckRequest(service=service))
        assert answer.status == HealthCheckResponse.SERVING
    descriptors = ProtoReflectionDescriptorDatabase(client.channel)
    assert "truemean.v1.Ingest" in descriptors.get_services()
    [service] = descriptors.FindFileContainingSymbol("truemean.v1.Ingest").service
    assert [method.name for method in service.method] == ["Stream", "Send", "SendMany"]
    refusal(client.channel.unary_unary("/grpc.health.v1.Health/Check"), b"\xff")


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limiting a process needs Linux")
def test_while_nothing_can_be_stored_both_ports_say_so(server, client):
    def health():
        return HealthStub(client.channel).Check(HealthCheckRequest()).status

    token, batch = server.tokens["p1"], Batch(sensor="p1", run="full disk", values=[1])
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1, usual[1]))
    try:
        error = refusal(client.send, token, batch)
        assert error.code() == StatusCode.UNAVAILABLE
        assert str(server.state) not in error.details()
        assert server.http.get("/healthz").status_code == 503
        wait_for(lambda: health() == HealthCheckResponse.NOT_SERVING)
    finally:
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
    wait_for(lambda: health() == HealthCheckResponse.SERVING)
    assert client.send(token, batch).accepted == 1


@pytest.mark.trial
def test_a_stream_over_its_rate_is_slowed_and_loses_nothing(strict):
    with Client(strict.grpc) as client:
        started = time.monotonic()
        acks = list(client.stream(strict.tokens["p1"], [Batch(sensor="p1", values=[1])] * 60))
    assert sum(ack.accepted for ack in acks) == 60
    assert time.monotonic() - started > 59 / 50 - limits.BURST_SECONDS


def test_a_stream_that_is_not_read_from_cannot_fill_the_servers_memory(strict):
    batch, offered = Batch(sensor="p5", values=[1] * 4_000), []

    def batches():
        for _ in range(200):
            offered.append(batch.ByteSize())
            yield batch

    with Client(strict.grpc) as client:
        acks = client.stream(strict.tokens["p5"], batches())
        assert next(acks).accepted == 4_000
        time.sleep(2)
        assert sum(offered) < 8 * limits.READ_AHEAD_BYTES


def test_a_call_over_the_rate_is_told_how_long_to_wait(strict):
    with Client(strict.grpc) as client:
        client.send(strict.tokens["p2"], Batch(sensor="p2", values=[1] * 50_000))
        error = refusal(client.send, strict.tokens["p2"], Batch(sensor="p2"))
        assert client.send(strict.tokens["p3"], Batch(sensor="p3")) == Ack()
    assert error.code() == StatusCode.UNAVAILABLE
    assert 5_000 < int(dict(error.trailing_metadata())["grpc-retry-pushback-ms"]) < 401_000


def test_a_unary_call_that_stalls_is_ended(strict):
    def never():
        time.sleep(60)
        yield

    with Client(strict.grpc) as client:
        error = refusal(list, client.stream(strict.tokens["p4"], never(), method="Send"))
    assert error.code() == StatusCode.DEADLINE_EXCEEDED
    assert "did not arrive" in error.details()


@pytest.mark.trial
def test_a_refused_message_is_freed_without_the_garbage_collector(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import gc; gc.disable()")
    env, message = {"PYTHONPATH": str(tmp_path)}, Batch(sensor="p1", values=[1] * 200_000)
    with Server(paper_problem(tmp_path), tmp_path / "state", env=env) as server:
        token, before = server.tokens["p1"], megabytes(server)
        with Client(server.grpc) as client:
            for _ in range(50):
                errors = (
                    refusal(client.send, token, message),
                    refusal(list, client.stream(token, [message])),
                )
                assert {error.code() for error in errors} == {StatusCode.INVALID_ARGUMENT}
        assert megabytes(server) - before < 25 * message.ByteSize() / 1e6


@pytest.mark.trial
def test_honest_workers_lose_nothing_while_another_floods(server):
    before = server.counts()
    with (
        in_background(flood, server.grpc, server.tokens[FLOODER], 1_000),
        Sensor(server.grpc, "p1", token=server.tokens["p1"], timeout=120) as honest,
    ):
        wait_for(lambda: server.counts()[FLOODER] > before[FLOODER] + 100_000)
        for _ in range(20):
            honest.send(1)
            honest.flush()
    assert server.counts()["p1"] == before["p1"] + 20
