"""The server as a process: starting, stopping, and TLS."""

import signal
import socket
import ssl
import subprocess

import grpc
import httpx
import pytest

from tests.support.operating import Authority
from tests.support.rpc import Client, refusal
from tests.support.server import TRUEMEAN, Server, paper_problem
from truemean.v1.ingest_pb2 import Batch
from worker_service import Sensor, Tls


@pytest.fixture
def problem(tmp_path):
    return paper_problem(tmp_path)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.trial
def test_a_signal_ends_it_cleanly_with_streams_open(problem, tmp_path, how):
    with Server(problem, tmp_path / "state") as server, Client(server.grpc) as client:
        stream = client.open(server.tokens["p1"], "p1")
        stream.send([1, 2])
        assert server.stop(how) == 0
        error = refusal(next, stream.acks)
        assert (error.code().name, error.details()) == ("UNAVAILABLE", "The server is stopping.")
        assert "Traceback" not in server.log


@pytest.mark.trial
def test_clients_that_stall_cannot_keep_it_from_stopping(problem, tmp_path):
    with Server(problem, tmp_path / "state") as server, Client(server.grpc) as client:
        token = server.tokens["p1"]
        deaf = client.stream(token, [Batch(sensor="p1", values=[1])] * 100_000)
        with socket.create_connection(("127.0.0.1", server.http.base_url.port)) as bodiless:
            bodiless.sendall(
                b"POST /v1/sensors/p1/measurements HTTP/1.1\r\nHost: test\r\n"
                b"Content-Length: 9\r\nAuthorization: Bearer %s\r\n\r\n" % token.encode()
            )
            counted = server.estimate(1)["measurements"]
            assert server.stop() == 0
        deaf.cancel()
        assert "Traceback" not in server.log
        assert server.start().get("/v1/estimate")["measurements"] >= counted


@pytest.mark.parametrize("flag", ["--http", "--grpc"])
@pytest.mark.trial
def test_a_busy_port_is_a_clear_error(problem, tmp_path, flag):
    # gRPC's own default would share a port that is held this way.
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        where = {"--http": "127.0.0.1:0", "--grpc": "127.0.0.1:0", "--state": tmp_path / "state"}
        flags = [f"{name}={value}" for name, value in (where | {flag: address}).items()]
        done = subprocess.run([*TRUEMEAN, "serve", problem, *flags], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith(f"{address}: Address already in use.\n")
    assert "Traceback" not in done.stderr


def https(ca, identity=None):
    context = ssl.create_default_context(cafile=ca)
    if identity:
        context.load_cert_chain(*identity)
    return context


def assert_shut_out(server, url, context, credentials):
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{url}/healthz", verify=context, trust_env=False, timeout=60)
    with Client(server.grpc, credentials=credentials) as client:
        error = refusal(client.send, server.tokens["p1"], Batch(sensor="p1", values=[1]))
    assert error.code() == grpc.StatusCode.UNAVAILABLE


@pytest.mark.trial
def test_tls_covers_both_ports(problem, tmp_path):
    ours = Authority(tmp_path / "ours")
    cert, key = ours.issue("127.0.0.1")
    flags = ["--tls-cert", cert, "--tls-key", key]
    with Server(problem, tmp_path / "state", *flags, client={"verify": https(ours.path)}) as server:
        with Sensor(server.grpc, "p1", token=server.tokens["p1"], tls=Tls(ours.path)) as sensor:
            sensor.send(1)
        assert_shut_out(server, server.url.replace("https", "http"), True, None)
        assert server.counts()["p1"] == 1
        assert "Traceback" not in server.log
        assert "andshake" not in server.log  # a line for each would let anyone fill the disk


@pytest.mark.trial
def test_client_certificates_are_required_on_both_ports_and_replace_no_token(problem, tmp_path):
    ours, theirs = Authority(tmp_path / "ours"), Authority(tmp_path / "theirs")
    (cert, key), member = ours.issue("127.0.0.1"), ours.issue("member")
    flags = ["--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ours.path]
    client = {"verify": https(ours.path, member)}
    with Server(problem, tmp_path / "state", *flags, client=client) as server:
        for identity in ((), theirs.issue("stranger")):
            credentials = Tls(ours.path, *identity).credentials()
            assert_shut_out(server, server.url, https(ours.path, identity), credentials)
        with Client(server.grpc, credentials=Tls(ours.path, *member).credentials()) as client:
            batch = Batch(sensor="p1", values=[1])
            assert client.send(server.tokens["p1"], batch).accepted == 1
            assert refusal(client.send, None, batch).code() == grpc.StatusCode.UNAUTHENTICATED
        assert server.counts()["p1"] == 1
