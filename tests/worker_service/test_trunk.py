"""Sensors that share a `Trunk`, against a real server."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import numpy as np
import psutil
import pytest

from server_service import tokens
from tests.support import operating
from tests.support.nginx import Nginx
from tests.support.recorder import TOKEN, Recorder, Relay
from tests.support.server import Server, wait_for
from truemean import Problem
from truemean.files.problem_file import save
from worker_service import Refused, Sensor, Trunk, Undelivered, trunk

NAMES = [f"s{k}" for k in range(12)]
PROBLEM = Problem(np.ones((14, 1)), sensors=[*NAMES, "x", "y"], hosts=["gw"] * 12 + [None] * 2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trunk")
    with Server(save(PROBLEM, folder), folder / "state") as server:
        yield server


@pytest.fixture
def token(server):
    return operating.token_of(server, tokens.of_host(PROBLEM, "gw"))


@pytest.fixture
def added(server):
    """Gives how many readings each sensor has gained since the test began."""
    before = server.counts()
    return lambda: [count - before[name] for name, count in server.counts().items()][: len(NAMES)]


@contextmanager
def sharing(address, token, names=NAMES):
    shared = Trunk()
    with ExitStack() as stack:
        yield [
            stack.enter_context(closing(Sensor(address, name, token=token, trunk=shared)))
            for name in names
        ]


def connections(server):
    port = int(server.grpc.rpartition(":")[2])
    theirs = psutil.Process(server.process.pid).net_connections()
    return sum(each.laddr.port == port and each.status == "ESTABLISHED" for each in theirs)


def send(sensors, count):
    for sensor in sensors:
        sensor.send_many(np.ones(count))


def flush(sensors):
    for sensor in sensors:
        sensor.flush()


def test_they_use_one_connection_from_any_thread_and_give_it_back(server, token, added):
    def one_by_one(sensor):
        for _ in range(500):
            sensor.send(1)

    with sharing(server.grpc, token) as sensors, ThreadPoolExecutor() as pool:
        list(pool.map(one_by_one, sensors))
        wait_for(lambda: not any(sensor.counts.pending for sensor in sensors))
        assert connections(server) == 1
    wait_for(lambda: not connections(server))
    assert added() == [500] * len(NAMES)


@pytest.mark.trial
def test_every_reading_counts_once_through_kills(server, token, added):
    with sharing(server.grpc, token) as sensors:
        for _ in range(2):
            send(sensors, 100_000)
            so_far = sensors[0].counts.acknowledged
            wait_for(lambda so_far=so_far: sensors[0].counts.acknowledged > so_far)
            server.kill()
            send(sensors, 1)
            with pytest.raises(Undelivered, match=f"{server.grpc}: "):
                sensors[0].flush(1)
            server.start()
    assert added() == [200_002] * len(NAMES)


@pytest.mark.trial
def test_a_dead_connection_is_noticed(server, token, added, monkeypatch):
    monkeypatch.setattr(trunk, "ACK_SECONDS", 1)
    with closing(Relay(server.grpc)) as relay, sharing(relay.address, token) as sensors:
        send(sensors, 1)
        flush(sensors)
        relay.cut()
        send(sensors, 2)
    assert added() == [3] * len(NAMES)


def test_a_backlog_holds_up_no_other_sensor(server, token):
    with sharing(server.grpc, token, NAMES[:2]) as (busy, quiet):
        busy.send_many(np.ones(1_000_000))
        quiet.send(1)
        quiet.flush()
        assert busy.counts.pending


def test_a_refused_sensor_stops_alone(server, token, added):
    with sharing(server.grpc, token, ["x", *NAMES]) as (stranger, *sensors):
        with pytest.raises(Refused, match="not for 'x'"):
            stranger.verify()
        send(sensors, 2)
        flush(sensors)
        wait_for(lambda: operating.metric(server, "truemean_streams") == 0)
    assert added() == [2] * len(NAMES)


def test_a_wrong_token_is_told_to_each(server):
    with sharing(server.grpc, "wrong", NAMES[:3]) as sensors:
        for sensor in sensors:
            with pytest.raises(Refused, match=sensor.name):
                sensor.verify()


@pytest.mark.trial
def test_a_replaced_token_is_read_again(server, token, added):
    present = [token]
    with sharing(server.grpc, lambda: present[-1]) as sensors:
        send(sensors, 1)
        flush(sensors)
        new = operating.admin(server, "POST", "hosts/gw/token").json()["token"]
        send(sensors, 2)
        with pytest.raises(Undelivered, match="waiting for a new token"):
            sensors[0].flush(1.5)
        present.append(new)
    assert added() == [3] * len(NAMES)


@pytest.mark.trial
def test_a_proxy_that_bars_joined_batches_is_passed_and_one_in_trouble_is_waited_for(
    server, token, added, program, tmp_path
):
    passing, barring = f"location / {{ grpc_pass {server.grpc}; }}", "location {} {{ return 404; }}"
    with Nginx(program("nginx"), tmp_path) as nginx:
        nginx.serve(passing)
        with sharing(nginx.grpc, token) as sensors:
            send(sensors, 1)
            flush(sensors)
            nginx.serve(barring.format("/"))
            send(sensors, 1)
            with pytest.raises(Undelivered, match=f"{nginx.grpc}: "):
                sensors[0].flush(1)
            nginx.serve(passing)
            flush(sensors)
            assert operating.metric(server, "truemean_streams") == 0
        nginx.serve(passing + barring.format("/truemean.v1.Ingest/SendMany"))
        with sharing(nginx.grpc, token) as sensors:
            send(sensors, 1)
    assert added() == [3] * len(NAMES)


def test_a_server_that_takes_no_joined_batches_gets_a_stream_from_each():
    peer = Recorder().start()
    try:
        with sharing(peer.address, TOKEN) as sensors:
            send(sensors, 2)
    finally:
        peer.stop()
    assert peer.by_sensor == {name: [1, 1] for name in NAMES}
