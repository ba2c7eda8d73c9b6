"""Real workers and a real server: every measurement is counted once, whatever happens between."""

import os
import signal
import ssl
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import trustme

from tests.support.recorder import Relay, free_port
from tests.support.server import Server, wait_for
from tests.support.worker import WorkerProcess
from worker_service import Counts, Refused, Sensor, clock, link


def column_of_ones(folder, sensors):
    (folder / "A.csv").write_text("sensor,x\n" + "".join(f"{name},1\n" for name in sensors))
    return folder / "A.csv"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    sensors = ["backlog", "crashing", "cut", "other", "piped", "restart", "rotated", "spooling"]
    with Server(column_of_ones(folder, sensors), folder / "state") as server:
        yield server


def connect(server, name, address=None, **settings):
    return Sensor(address or server.grpc, name, token=server.tokens[name], **settings)


def assert_holds(server, name, values):
    def report():
        rows = server.get("/v1/sensors")["sensors"]
        return next((r for r in rows if r["name"] == name and r["count"] >= len(values)), None)

    held = wait_for(report)
    assert (held["count"], held["mean"]) == (len(values), pytest.approx(np.mean(values)))


@pytest.mark.parametrize(
    ("sensor", "token", "cause"),
    [
        ("piped", "s3cret", "token"),
        ("pipde", None, "'pipde'"),
        ("other", None, "is for sensor 'piped'"),
    ],
)
def test_a_wrong_token_or_name_ends_an_idle_worker_with_the_cause(server, sensor, token, cause):
    token = token or server.tokens["piped"]
    flags = ["--server", server.grpc, "--sensor", sensor]
    with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": token}) as worker:
        assert worker.wait() == 2
        (line,) = worker.log.splitlines()
        assert cause in line.partition(f"refused the sensor {sensor!r}: ")[2] and token not in line


def test_a_wrong_token_is_an_error_even_with_no_input(server):
    with WorkerProcess.of(server, "piped", env={"TRUEMEAN_TOKEN": "wrong"}) as worker:
        assert worker.finish() == 2


def test_a_rotated_token_stops_a_running_sensor(server):
    with connect(server, "rotated") as sensor:
        server.run_tokens("--rotate", "rotated")
        wait_for(lambda: sensor.error)
        with pytest.raises(Refused):
            sensor.send(1)


def test_a_pipe_larger_than_the_buffer_loses_nothing(server):
    values = range(20_000)
    with WorkerProcess.of(server, "piped", "--buffer", 1000) as worker:
        assert worker.finish("".join(f"{value}\n" for value in values) + "1e308\n") == 0
        assert "20000 accepted, 1 rejected" in worker.log
    assert_holds(server, "piped", values)


def test_a_backlog_over_4_mib_arrives_whole(server):
    port, values = free_port(), np.arange(700_000.0)
    with connect(server, "backlog", f"127.0.0.1:{port}") as sensor:
        sensor.send_many(values)
        relay = Relay(server.grpc, port)
    relay.close()
    assert_holds(server, "backlog", values)


def test_a_dead_connection_and_a_lost_address_are_left_for_the_next(server, monkeypatch):
    monkeypatch.setattr(link, "ACK_SECONDS", 1)
    first, second = Relay(server.grpc), Relay(server.grpc)
    with connect(server, "cut", [first.address, second.address, server.grpc]) as sensor:
        for start, fail in enumerate([first.cut, second.close, first.close]):
            sensor.send(start)
            sensor.flush()
            fail()
        sensor.send(3)
    assert_holds(server, "cut", range(4))


@pytest.mark.trial
def test_a_sensor_sends_on_through_a_crash_of_the_server(server):
    with connect(server, "restart", timeout=120) as sensor:
        for value in range(30_000):
            sensor.send(value)
            if value == 15_000:
                server.kill()
        server.start()
    assert sensor.counts == Counts(acknowledged=30_000, rejected=0, dropped=0, pending=0)
    assert_holds(server, "restart", range(30_000))


def test_a_spool_killed_in_mid_delivery_counts_each_value_once(server, tmp_path):
    program = """if True:
        import os, sys, worker_service
        address, spool, start = sys.argv[1:]
        token = os.environ["TRUEMEAN_TOKEN"]
        with worker_service.Sensor(address, "crashing", token=token, spool=spool) as sensor:
            for value in range(int(start), int(start) + 2000):
                sensor.send(value)
            os.kill(os.getpid(), 9)
    """
    env = os.environ | {"TRUEMEAN_TOKEN": server.tokens["crashing"]}
    for start in range(0, 6000, 2000):
        command = [sys.executable, "-c", program, server.grpc, tmp_path, str(start)]
        assert subprocess.call(command, env=env) == -signal.SIGKILL
    connect(server, "crashing", spool=tmp_path).close()
    assert_holds(server, "crashing", range(6000))


def test_a_worker_killed_in_an_outage_sends_its_spool_when_it_returns(server, tmp_path):
    flags = ["--server", f"127.0.0.1:{free_port()}", "--sensor", "spooling", "--spool", tmp_path]
    with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": server.tokens["spooling"]}) as worker:
        for line, text in ((3, "1\n2\nx\n"), (4, "x\n")):  # by the second, the first is spooled
            worker.write(text)
            wait_for(lambda line=line: f"line {line}" in worker.log)
        worker.stop(signal.SIGKILL)
    with WorkerProcess.of(server, "spooling", "--spool", tmp_path) as worker:
        assert worker.finish("6\n") == 0
    assert_holds(server, "spooling", [1, 2, 6])


@pytest.mark.trial
def test_under_a_half_life_a_backlog_counts_as_old_whatever_the_date(tmp_path, monkeypatch):
    """Each worker takes 100 at one time, then 0 an hour later, and only then connects."""
    dates = {"right": time.time, "1970": lambda: 0.0, "ahead": lambda t=time.time: t() + 3600}
    problem = column_of_ones(tmp_path, [f"in {name}" for name in dates])
    with Server(problem, tmp_path / "state", "--half-life", "1h") as server:
        for name, date in dates.items():
            port, token, now = free_port(), server.tokens[f"in {name}"], clock.now
            with monkeypatch.context() as machine:
                machine.setattr(time, "time", date)
                spool = tmp_path / name
                with Sensor(f"127.0.0.1:{port}", f"in {name}", token=token, spool=spool) as sensor:
                    sensor.send_many([100] * 50)
                    machine.setattr(clock, "now", lambda now=now: now() + 3600)
                    sensor.send_many([0] * 50)
                    with closing(Relay(server.grpc, port)):
                        sensor.flush()
        server.estimate(300)
        means = [row["mean"] for row in server.get("/v1/sensors")["sensors"]]
    assert means == pytest.approx([100 / 3] * 3, abs=0.1)


@pytest.mark.trial
def test_over_tls_with_a_client_certificate(tmp_path):
    authority, ca, both = trustme.CA(), tmp_path / "ca.pem", tmp_path / "cert-and-key.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    context = ssl.create_default_context(cafile=ca)
    context.load_cert_chain(both)
    identity, problem = ["--tls-cert", both, "--tls-key", both], column_of_ones(tmp_path, "abc")
    flags = [*identity, "--tls-client-ca", ca]
    with Server(problem, tmp_path / "state", *flags, client={"verify": context}) as server:
        with WorkerProcess.of(server, "a", *identity) as distrustful:
            wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in distrustful.log)
            assert distrustful.log.startswith("a: will keep trying")
        adaptive = ["--simulate", 1, "--attack", "adaptive", "--http", server.url, "--count", 5]
        with WorkerProcess.of(server, "b", *identity, "--tls-ca", ca, *adaptive) as worker:
            assert worker.wait() == 0
            assert "cannot read" not in worker.log
        assert server.counts() == {"a": 0, "b": 5, "c": 0}
