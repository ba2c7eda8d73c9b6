"""A host's token, on every way in to a real server."""

import json
import subprocess

import pytest
from grpc import StatusCode

from server_service import limits
from server_service.gate import Gate
from server_service.ledger import Ledger
from server_service.refusal import Cause, Refusal
from tests.support.rpc import Client, refusal
from tests.support.server import TRUEMEAN, Server
from truemean import Problem
from truemean.files.problem_file import save
from truemean.v1.ingest_pb2 import Batch
from worker_service import Sensor

PROBLEM = Problem(
    [[1, 0], [0, 1], [1, 1], [1, 2], [1, -1]],
    sensors=["a", "b", "c", "d", "law"],
    hosts=["gw", "gw", "other", None, None],
    equals={"law": 0},
)
METRICS = {"metrics": [{"name": "t", "fields": {"value": 1}, "timestamp": 1}]}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    with Server(save(PROBLEM, folder), folder / "state") as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.grpc) as client:
        yield client


@pytest.fixture
def token(server):
    return server.run_tokens("--host", "gw").strip()


def post(server, token, path, body=None):
    return server.http.post(f"/v1/{path}", headers={"Authorization": f"Bearer {token}"}, json=body)


def test_it_speaks_for_each_of_its_sensors(server, client, token):
    before, batches = server.counts(), [Batch(sensor=name, values=[1]) for name in "abab"]
    assert [ack.accepted for ack in client.stream(token, batches)] == [1] * 4
    assert client.send(token, batches[0]).accepted == 1
    assert post(server, token, "sensors/b/measurements", {"values": [1]}).is_success
    assert post(server, token, "sensors/a/telegraf", METRICS).is_success
    with Sensor(server.grpc, "a", token=token) as sensor:
        sensor.send(1)
    after = server.counts()
    assert [after[name] - before[name] for name in "abcd"] == [5, 3, 0, 0]


@pytest.mark.trial
def test_a_fleet_needs_only_that_token(server, token, tmp_path):
    (tmp_path / "token").write_text(token)
    (tmp_path / "fleet").write_text(json.dumps({name: {"mean": 1, "count": 2} for name in "ab"}))
    command = [
        *TRUEMEAN,
        "worker",
        f"--server={server.grpc}",
        "--token-file=token",
        "--fleet=fleet",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 and "4 accepted" in done.stderr


@pytest.mark.parametrize(
    ("name", "cause"), [("c", "host 'gw'"), ("d", "host 'gw'"), ("law", "a law")]
)
def test_it_speaks_for_no_other_row(server, client, token, name, cause):
    own, other = Batch(sensor="a"), Batch(sensor=name, values=[1])
    for error in (
        refusal(client.send, token, other),
        refusal(list, client.stream(token, [own, other])),
    ):
        assert error.code() == StatusCode.PERMISSION_DENIED and cause in error.details()
    for route, body in (("measurements", {"values": [1]}), ("telegraf", METRICS)):
        assert post(server, token, f"sensors/{name}/{route}", body).status_code == 403
    assert post(server, token, "hosts/gw/token").status_code == 403


def test_joined_batches_are_counted_once_and_refused_one_by_one(server, client, token):
    batches = [
        Batch(sensor="a", run="joined", values=[1, float("nan")]),
        Batch(sensor="c", values=[1]),
        Batch(sensor="b", run="joined", values=[1, 2, 3], ages=[1, 2]),
        Batch(sensor="b", run="joined", sequence=3, values=[4]),  # it would skip the one before
        Batch(sensor="nobody"),
        Batch(sensor="a", run="joined", sequence=2, values=[1]),
    ]
    before, first, again = server.counts(), *(client.send_many(token, batches) for _ in range(2))
    codes = ["OK", "PERMISSION_DENIED", *["INVALID_ARGUMENT"] * 2, "NOT_FOUND", "OK"]
    assert [ack.refusal.code for ack in first] == [StatusCode[code].value[0] for code in codes]
    assert "2 ages for 3 values" in first[2].refusal.message
    assert (first[0].accepted, first[0].rejected, first[5].next_sequence) == (1, 1, 3)
    assert [ack.duplicates for ack in again] == [2, 0, 0, 0, 0, 1]
    after = server.counts()
    assert [after[name] - before[name] for name in "abcd"] == [2, 0, 0, 0]


def test_what_concerns_every_joined_batch_ends_the_call(client, token):
    most = [Batch(sensor="a")] * limits.MAX_BATCHES
    for sender, message, code, cause in (
        (token, [*most, most[0]], StatusCode.INVALID_ARGUMENT, "1,024 batches"),
        (token, b"\xff", StatusCode.INVALID_ARGUMENT, "not a truemean.v1.Batches"),
        ("wrong", most[:1], StatusCode.UNAUTHENTICATED, "token"),
    ):
        error = refusal(client.send_many, sender, message)
        assert error.code() == code and cause in error.details()
    assert len(client.send_many(token, most)) == len(most)


def test_a_sensors_token_does_not_speak_for_its_neighbour(server, client):
    error = refusal(client.send, server.tokens["a"], Batch(sensor="b"))
    assert error.code() == StatusCode.PERMISSION_DENIED


@pytest.mark.trial
def test_rotation_ends_its_streams_and_leaves_the_sensors_tokens(server, client, token):
    stream, admin = client.open(token, "a"), server.run_tokens("--admin").strip()
    new = post(server, admin, "hosts/gw/token").json()["token"]
    assert refusal(next, stream.acks).code() == StatusCode.UNAUTHENTICATED
    assert refusal(client.send, token, Batch(sensor="a")).code() == StatusCode.UNAUTHENTICATED
    for good in (new, server.tokens["a"]):
        client.send(good, Batch(sensor="a"))
    assert post(server, admin, "hosts/nobody/token").status_code == 404
    assert post(server, admin, "sensors/law/token").status_code == 422


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_a_sensors_limits_count_both_tokens_and_spare_its_neighbour(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_STREAMS", 1)
    async with Ledger.open(PROBLEM, str(tmp_path)) as ledger:
        gate, host, own = (
            Gate(ledger, None),
            await ledger.rotate_host("gw"),
            await ledger.rotate("a"),
        )
        with gate.stream(own), gate.stream(host) as first, gate.stream(host):
            with pytest.raises(Refusal, match="Sensor 'a' has 1 open"):
                first.claim("a")
            first.claim("b")
            with pytest.raises(Refusal, match="Host 'gw' has 2 open"), gate.stream(host):
                pass

        with gate.stream(host) as caller:
            caller.claim("a").spend(1000)
            assert caller.claim("b").wait() == 0
        with pytest.raises(Refusal) as refused, gate.call(own):
            pass
        assert refused.value.cause == Cause.THROTTLED
