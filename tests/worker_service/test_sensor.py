import asyncio
import itertools
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from tests.support.recorder import TOKEN, Recorder, Relay, free_port
from tests.support.server import wait_for
from truemean.errors import InputError
from worker_service import Counts, Refused, Sensor, SensorError, Tls, Undelivered, link, outbox
from worker_service.pacing import Backoff


@pytest.fixture
def down():
    recorder = Recorder()
    yield recorder
    recorder.stop()


@pytest.fixture
def peer(down):
    return down.start()


def connect(server, **settings):
    return Sensor(getattr(server, "address", server), "p1", **{"token": TOKEN, **settings})


def test_a_lone_reading_goes_out_with_no_flush(peer):
    with connect(peer) as sensor:
        for count in (1, 2, 3):
            sensor.send(count)
            wait_for(lambda count=count: len(peer.values) == count)
    assert peer.values == [1, 2, 3]


def test_single_sends_are_batched_behind_the_call(peer):
    with connect(peer) as sensor:
        for value in range(50_000):
            sensor.send(value)
    assert peer.values == list(range(50_000))
    assert len(peer.batches) < 1000


def test_send_many_takes_any_flat_numbers(peer):
    with connect(peer) as sensor:
        for values in ([], (1, 2.5), iter([3]), np.arange(8, dtype=">f4")[4::3], range(2)):
            sensor.send_many(values)
        for wrong in (["1"], [[1, 2]], [1, None], [1j], "12"):
            with pytest.raises(InputError, match="flat sequence"):
                sensor.send_many(wrong)
    assert peer.values == [1, 2.5, 3, 4, 7, 0, 1]


def test_threads_may_share_a_sensor(peer):
    with connect(peer, buffer=100) as sensor, ThreadPoolExecutor(4) as pool:
        list(pool.map(sensor.send, range(5000)))
    assert sorted(peer.values) == list(range(5000))


def test_it_works_inside_a_program_with_its_own_grpc_loop(peer, caplog):
    async def main():
        async with grpc.aio.insecure_channel(peer.address) as channel:
            await channel.channel_ready()
            with connect(peer) as sensor:
                sensor.send(1)

    asyncio.run(main())
    assert peer.values == [1]
    assert not caplog.records


def test_each_sensor_has_its_own_connection(peer):
    with connect(peer), connect(peer), connect(peer):
        wait_for(lambda: len(peer.peers) == 3)


def test_a_backlog_over_4_mib_arrives_whole(down):
    values = np.arange(700_000.0)
    with connect(down) as sensor:
        sensor.send_many(values)
        down.start()
    assert np.array_equal(down.values, values)
    assert max(down.batches) <= 65_536


def test_lost_acknowledgements_double_nothing(peer):
    turn = itertools.count()

    def fail_often(batch, context):
        if next(turn) % 3 == 2:
            context.abort(grpc.StatusCode.UNAVAILABLE, "stopping")

    peer.before_ack = fail_often
    with connect(peer, buffer=500) as sensor:
        sensor.send_many(range(5000))
    assert peer.values == list(range(5000))
    assert sensor.counts == Counts(acknowledged=5000, rejected=0, dropped=0, pending=0)


def test_a_dead_connection_is_noticed(peer, monkeypatch):
    monkeypatch.setattr(link, "ACK_SECONDS", 0.5)
    relay = Relay(peer.address)
    with connect(relay) as sensor:
        sensor.send(1)
        sensor.flush()
        relay.cut()
        sensor.send(2)
    relay.close()
    assert peer.values == [1, 2]


def test_it_fails_over_to_the_next_address(peer):
    relay = Relay(peer.address)
    with connect([f"127.0.0.1:{free_port()}", relay.address, peer.address]) as sensor:
        sensor.send(1)
        sensor.flush()
        relay.close()
        sensor.send(2)
    assert peer.values == [1, 2]


@pytest.mark.parametrize("spooled", [False, True])
def test_an_outage_drops_the_oldest_and_says_so(down, monkeypatch, caplog, tmp_path, spooled):
    monkeypatch.setattr(outbox, "OUTAGE_SECONDS", 0)
    with connect(down, buffer=10, spool=tmp_path if spooled else None) as sensor:
        for value in range(25):
            sensor.send(value)
        down.start()
    assert down.values == list(range(15, 25))
    assert sensor.counts.dropped == 15
    assert "dropped" in caplog.text


def test_a_lossless_sensor_waits_out_an_outage(down, monkeypatch):
    monkeypatch.setattr(outbox, "OUTAGE_SECONDS", 0)
    with connect(down, buffer=10, lossless=True) as sensor:
        sending = threading.Thread(target=sensor.send_many, args=(range(100),))
        sending.start()
        wait_for(lambda: sensor.counts.pending == 10)
        down.start()
        sending.join()
    assert down.values == list(range(100))


def test_a_backlog_carries_its_age_whatever_the_wall_clock_does(down, monkeypatch):
    with connect(down) as sensor:
        start = time.monotonic()
        monkeypatch.setattr(time, "time", lambda: 0.0)
        sensor.send(1)
        time.sleep(0.3)
        monkeypatch.setattr(time, "time", lambda: 4e9)
        sensor.send(2)
        monkeypatch.undo()
        down.start()
    assert down.ages[0] - down.ages[1] >= 0.3
    assert 0 <= down.ages[1] < down.ages[0] <= time.monotonic() - start


def test_a_wrong_token_fails_on_entry_without_being_shown(peer, monkeypatch):
    monkeypatch.setattr("worker_service.sensor._GREETING_SECONDS", 60)
    for _ in range(30):  # the refusal races the first write
        with (
            pytest.raises(Refused, match="token is wrong") as caught,
            connect(peer, token="s3cret"),
        ):
            pass
        assert "s3cret" not in str(caught.value)


def test_closing_with_no_server_raises_with_the_count_and_the_cause(down):
    with (
        pytest.raises(Undelivered, match=rf"2 measurements.*{down.address}.*refused"),
        connect(down, timeout=0.1) as sensor,
    ):
        sensor.send_many([1, 2])
    with pytest.raises(SensorError, match="closed"):
        sensor.send(3)


def test_an_error_in_the_block_is_not_masked(down):
    with pytest.raises(KeyError), connect(down, timeout=0.1) as sensor:
        sensor.send(1)
        raise KeyError


def test_a_sensor_left_open_is_flushed_at_exit(peer):
    code = f"import worker_service as w; w.Sensor({peer.address!r}, 'p', token={TOKEN!r}).send(7)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (peer.values, done.stderr) == ([7], "")


@pytest.mark.parametrize(
    ("server", "settings", "message"),
    [
        ("http://127.0.0.1:1", {}, "HOST:PORT"),
        ("127.0.0.1:70000", {}, "HOST:PORT"),
        ([], {}, "at least one"),
        ("127.0.0.1:1", {"token": "a\nb"}, "one line"),
        ("127.0.0.1:1", {"token": None}, "one line"),
        ("127.0.0.1:1", {"buffer": 0}, "at least one"),
        ("127.0.0.1:1", {"tls": Tls(ca="no-such.pem")}, "Cannot read no-such.pem"),
        ("127.0.0.1:1", {"tls": Tls(ca=__file__)}, "no PEM"),
        ("127.0.0.1:1", {"tls": Tls(cert=__file__)}, "give both"),
        ("127.0.0.1:1", {"tls": Tls(cert=__file__, key=__file__)}, "not a PEM"),
    ],
)
def test_bad_settings_are_named(server, settings, message):
    with pytest.raises(InputError, match=message):
        connect(server, **settings)


def test_backoff_is_capped_jittered_and_reset():
    backoff = Backoff(first=0.1, cap=5)
    pauses = [backoff.pause() for _ in range(50)]
    assert pauses[0] <= 0.1
    assert all(2.5 <= pause <= 5 for pause in pauses[10:])
    assert len(set(pauses)) == 50
    backoff.reset()
    assert backoff.pause() <= 0.1


def test_a_server_with_a_long_line_of_calls_is_waited_for(down, monkeypatch):
    monkeypatch.setattr(link, "CONNECT_SECONDS", 0.3)
    store = down._store
    monkeypatch.setattr(down, "_store", lambda batch: time.sleep(0.6) or store(batch))
    with Sensor(down.start().address, "a", token=TOKEN) as sensor:
        sensor.send(1.0)
    assert down.values == [1.0]
