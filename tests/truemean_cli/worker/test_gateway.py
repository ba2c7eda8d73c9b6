"""`truemean worker --config`, as a real process."""

import json
import os
import signal
import threading

import grpc
import pytest

from tests.support.gateway import ordeal, write_config
from tests.support.recorder import TOKEN, Recorder
from tests.support.server import wait_for
from tests.support.site import Site
from tests.support.worker import WorkerProcess


@pytest.fixture
def peer():
    recorder = Recorder().start()
    yield recorder
    recorder.stop()


@pytest.fixture
def gateway(tmp_path, peer):
    def start(sensors, *flags, token=TOKEN, **common):
        config = write_config(tmp_path, sensors, server=peer.address, **common)
        return WorkerProcess("--config", config, *flags, env={"TRUEMEAN_TOKEN": token})

    return start


def test_nothing_taken_is_lost_or_doubled_through_a_restart_and_a_kill(tmp_path, broker, peer):
    def sums():
        return {name: sum(peer.by_sensor[name]) for name in names}

    names = [f"s{k}" for k in range(20)]
    taken, lost, doubled = ordeal(tmp_path, broker, peer, peer.address, TOKEN, names, sums)
    assert (lost, doubled) == (0, 0)
    assert taken >= 5 * len(names)


def test_one_connection_serves_topics_that_overlap(gateway, broker, peer):
    sensors = {
        "hall": {"mqtt": f"{broker.url}/home/hall/t"},
        "any": {"mqtt": f"{broker.url}/home/+/t", "mix": True},
        "probe": {"mqtt": f"{broker.url}/radio", "field": "c", "where": {"id": 7}},
    }
    with gateway(sensors) as worker:
        wait_for(broker.subscribers)
        broker.publish("home/hall/t", ["1"])
        broker.publish("home/shed/t", ["2"])
        broker.publish("radio", ['{"id": 9, "rain": 0}', '{"id": 7, "c": 3}'])
        wait_for(lambda: len(peer.values) >= 4)
        assert worker.stop() == 0
        assert "Skipped" not in worker.log
    assert peer.by_sensor == {"hall": [1], "any": [1, 2], "probe": [3]}
    assert broker.subscribers() == 1


def test_a_sensor_that_meets_two_topics_stops_alone(gateway, broker, peer):
    sensors = {"wild": {"mqtt": f"{broker.url}/+"}, "tame": {"mqtt": f"{broker.url}/b"}}
    with gateway(sensors) as worker:
        wait_for(broker.subscribers)
        broker.publish("a", ["1"])
        broker.publish("b", ["2", "3"])
        wait_for(lambda: len(peer.values) >= 3)
        assert "the topic is 'a' in one, and 'b' in another" in worker.log
        assert worker.stop() == 2
    assert peer.by_sensor == {"wild": [1], "tame": [2, 3]}


def test_a_retained_message_counts_only_where_it_is_held(gateway, broker, peer):
    broker.publish("t", ["5"], "--retain")
    with gateway({"plain": {}, "held": {"kind": "held"}}, mqtt=f"{broker.url}/t") as worker:
        wait_for(lambda: peer.values)
        assert "plain: mqtt://" in worker.log and "only with --kind held" in worker.log
    assert peer.by_sensor == {"held": [5]}


def test_one_poll_serves_all_of_a_urls_sensors_each_at_its_rate(gateway, peer):
    polls = []

    def answer():
        polls.append(len(polls))
        return 200, json.dumps({"n": polls[-1], "minus": -polls[-1]})

    sensors = {
        "a": {"field": "n", "count": 5},
        "b": {"field": "minus", "count": 3, "every": "20ms"},
    }
    with Site() as site:
        site.answer = answer
        with gateway(sensors, poll=site.url, every="10ms", timeout="1m") as worker:
            assert worker.wait() == 0
    assert peer.by_sensor == {"a": [0, 1, 2, 3, 4], "b": [0, -2, -4]}
    assert len(polls) == 5


def test_hung_sources_hold_up_no_other(gateway, peer, tmp_path):
    os.mkfifo(tmp_path / "stuck")
    (tmp_path / "value").write_text("4")
    awake = threading.Event()
    with Site() as site:
        site.answer = lambda: (200, str(awake.wait()))
        sensors = {
            "file": {"read": "stuck"},
            "url": {"poll": site.url},
            "command": {"command": "sleep 100"},
            "sound": {"read": "value"},
        }
        try:
            with gateway(sensors, every="10ms", timeout="1h") as worker:
                wait_for(lambda: len(peer.values) >= 5)
                assert worker.stop() == 0
        finally:
            awake.set()
    assert set(peer.by_sensor) == {"sound"}


def test_a_dated_sample_is_not_sent_again_after_a_kill(gateway, peer, tmp_path):
    def show(*minutes):
        log = [{"at": 1_700_000_000 + 60 * minute, "c": minute} for minute in minutes]
        (tmp_path / "new").write_text(json.dumps(log))
        (tmp_path / "new").rename(tmp_path / "log")

    sensors = {"a": {"read": "log", "field": "$[*].c", "time": "at", "every": "10ms"}}
    for minutes in ([2, 1], [3, 2, 1]):
        show(*minutes)
        with gateway(sensors, spool="spool") as worker:
            wait_for(lambda minutes=minutes: minutes[0] in peer.values)
            worker.stop(signal.SIGKILL)
    assert peer.values == [1, 2, 3]
    assert peer.ages[0] - peer.ages[1] == pytest.approx(60, abs=0.01)


def test_a_dry_run_names_each_sensor_of_a_shared_line(gateway):
    with gateway({"t": {"column": "t"}, "rh": {"column": "rh", "scale": 0.01}}, "--dry-run") as it:
        assert it.finish("t,rh\n21,40\n") == 0
        assert it.lines == [["t", "21"], ["rh", "0.4"]]


def test_a_dry_run_draws_on_every_source(gateway):
    sensors = {"a": {"command": "echo 1"}, "b": {"simulate": 2, "noise": 0}}
    with gateway(sensors, "--dry-run", "--count", 1) as worker:
        assert worker.wait() == 0
        assert sorted(worker.lines) == [["a", "1"], ["b", "2"]]


def test_simulated_sensors_keep_their_own_values_and_counts(gateway):
    sensors = {"a": {"simulate": 1, "count": 1}, "b": {"simulate": 2, "count": 3}}
    with gateway(sensors, "--dry-run", noise=0, rate=100) as worker:
        assert worker.wait() == 0
        assert sorted(worker.lines) == [["a", "1"], *[["b", "2"]] * 3]


def test_a_token_that_is_wrong_from_the_start_ends_the_gateway(gateway):
    tokens = json.dumps({"a": TOKEN, "b": "wrong"})
    with gateway({"a": {}, "b": {}}, simulate=1, token=tokens) as worker:
        assert worker.wait() == 2
        assert "refused the sensor 'b'" in worker.log


def test_a_sensor_that_is_refused_later_stops_alone(gateway, peer):
    def revoke(batch, context):
        if batch.sensor == "b":
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "The token has been replaced.")

    peer.before_ack = revoke
    with gateway({"a": {}, "b": {}}, simulate=1, rate=100) as worker:
        wait_for(lambda: "The other sensors go on" in worker.log)
        so_far = len(peer.by_sensor["a"])
        wait_for(lambda: len(peer.by_sensor["a"]) > so_far + 5)
        assert worker.stop() == 2
