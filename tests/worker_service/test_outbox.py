import shutil
import sqlite3
import tempfile
import time
from collections import deque
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truemean.errors import InputError
from truemean.v1.ingest_pb2 import Ack, Batch
from worker_service import SensorError, clock, outbox, spool, wire
from worker_service.backlog import Memory, Slice
from worker_service.outbox import Outbox
from worker_service.spool import Spool, SpoolFile


class Network:
    """Batches and acknowledgements in transit, moved one at a time."""

    def __init__(self):
        self.batches, self.acks, self.stored, self.mark = deque(), 0, [], 0

    def step(self, box, action, size=3):
        if action == "send" and (batch := box.take(size)):
            self.batches.append(batch)
        elif action == "store" and self.batches:
            batch = self.batches.popleft()
            self.stored += batch.values[max(self.mark - batch.start, 0) :].tolist()
            self.mark, self.acks = max(self.mark, batch.end), self.acks + 1
        elif action == "ack" and self.acks:
            self.acks -= 1
            box.acknowledge(Ack())
        elif action == "reconnect":
            self.batches, self.acks = deque(), 0
            box.resume(self.mark)

    def drain(self, box):
        self.step(box, "reconnect")
        while box.counts.pending:
            for action in ("send", "store", "ack"):
                self.step(box, action)


def scripts(*more):
    actions = st.sampled_from(["put", "put", "send", "send", "store", "ack", "reconnect", *more])
    return st.lists(st.tuples(actions, st.integers(1, 5)), min_size=10, max_size=60)


@settings(max_examples=300)
@given(scripts())
def test_each_value_is_stored_once_or_counted_as_dropped(script):
    box, network, made = Outbox("p", Memory(), capacity=7, lossless=False), Network(), 0
    with patch.object(outbox, "OUTAGE_SECONDS", 0):
        for action, size in script:
            if action == "put":
                box.put_many(np.arange(made, made := made + size, dtype=float))
            network.step(box, action, size)
            assert box.counts.pending <= 7
    network.drain(box)
    assert network.stored == sorted(set(network.stored))
    assert box.counts == (len(network.stored), 0, made - len(network.stored), 0)


@settings(max_examples=40)
@given(scripts("restart"))
def test_a_spool_delivers_exactly_once_across_restarts(script):
    with tempfile.TemporaryDirectory() as folder:
        backlog, network, made = Spool(Path(folder), "p"), Network(), 0
        box = Outbox("p", backlog, capacity=1000, lossless=True)
        for action, size in script:
            if action == "put":
                box.put_many(np.arange(made, made := made + size, dtype=float))
            if action == "restart":
                backlog.close()
                backlog = Spool(Path(folder), "p")
                if backlog.run != box.run:
                    network.mark = 0
                box, action = Outbox("p", backlog, capacity=1000, lossless=True), "reconnect"
            network.step(box, action, size)
        network.drain(box)
        backlog.close()
    assert network.stored == list(range(made))


@given(
    st.lists(st.floats(allow_nan=False), min_size=1), st.integers(0, 2**62), st.integers(1, 3000)
)
def test_the_wire_form_is_what_protobuf_writes(values, start, repeats):
    values = np.tile(values, repeats)
    ages = np.arange(len(values), 0.0, -1)
    expected = Batch(sensor="é /$", run="r", sequence=start, values=values, ages=ages)
    assert Batch.FromString(wire.encode("é /$", "r", Slice(start, values, ages))) == expected


def test_a_spool_keeps_odd_values(tmp_path):
    values = np.array([np.nan, np.inf, -np.inf, 5e-324, 1e308, 0.1])
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.extend(values)
        np.testing.assert_array_equal(backlog.read(0, 10).values, values)


def test_numbers_lost_in_a_power_cut_are_not_used_again(tmp_path):
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.extend(np.zeros(100))
        sent = backlog.read(0, 100)
    with closing(sqlite3.connect(tmp_path / "spool.db")) as db, db:
        db.execute("DELETE FROM measurements WHERE number > 0")
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.append(1)
        assert backlog.read(1, 1).start >= sent.end


@pytest.mark.parametrize("held", [0, 1])
def test_a_spool_from_a_disk_image_never_loses_new_readings_in_silence(tmp_path, held):
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.extend(np.zeros(held))
    image = (tmp_path / "spool.db").read_bytes()
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.extend(np.zeros(100))
        marks = {backlog.run: backlog.end}
    (tmp_path / "spool.db").write_bytes(image)
    with closing(Spool(tmp_path, "p")) as backlog:
        box = Outbox("p", backlog, capacity=10, lossless=True)
        if held:
            with pytest.raises(SensorError, match="restored"):
                box.resume(marks[box.run])
        else:
            assert box.run not in marks


NOW = 1.8e9


@pytest.mark.parametrize(
    ("wall_before", "boot", "uptime", "wall_after", "age"),
    [
        (NOW, "same", 5060, 0, 60),
        (NOW, "same", 5060, NOW + 3600, 60),
        (NOW, "next", 30, NOW + 86400, 86400),
        (NOW, "next", 30, 30, 30),
        (5000, "next", 30, NOW, 30),
    ],
)
def test_ages_run_on_across_a_restart(tmp_path, wall_before, boot, uptime, wall_after, age):
    def machine(boot, uptime, wall):
        monkeypatch.setattr(spool, "_boot", lambda: boot)
        monkeypatch.setattr(clock, "now", lambda: uptime)
        monkeypatch.setattr(time, "time", lambda: wall)
        return closing(Spool(tmp_path, "p"))

    with pytest.MonkeyPatch.context() as monkeypatch:
        with machine("same", 5000, wall_before) as backlog:
            backlog.append(1)
        with machine(boot, uptime, wall_after) as backlog:
            assert backlog.read(0, 1).ages == pytest.approx([age])


def test_a_spool_serves_one_worker_and_one_sensor(tmp_path):
    with closing(Spool(tmp_path, "p")), pytest.raises(InputError, match="another worker"):
        Spool(tmp_path, "p")
    with pytest.raises(InputError, match="belongs to the sensor 'p'"):
        Spool(tmp_path, "q")


def test_a_damaged_or_newer_spool_is_left_untouched(tmp_path):
    path = tmp_path / "spool.db"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    for content, message in ((path.read_bytes(), "newer version"), (b"x" * 999, "not a database")):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            Spool(tmp_path, "p")
        assert path.read_bytes() == content


def test_a_full_disk_refuses_the_value_and_keeps_the_rest(tmp_path):
    with closing(Spool(tmp_path, "p")) as backlog:
        backlog.append(1)
        backlog._file._db.execute("PRAGMA max_page_count = 4")
        with pytest.raises(SensorError, match="full"):
            backlog.extend(np.ones(10_000))
        assert (len(backlog), backlog.read(0, 10).values.tolist()) == (1, [1])


@pytest.mark.parametrize("shared", [False, True])
def test_a_spool_of_the_first_release_opens_whole(tmp_path, shared):
    """It was left with 1.5 and 2.5 unacknowledged, after 0.5 had been."""
    shutil.copy(Path(__file__).parent / "fixtures" / "spool-1.db", tmp_path / "spool.db")
    with closing(sqlite3.connect(tmp_path / "spool.db")) as db:
        (run,) = db.execute("SELECT run FROM spool").fetchone()
    with closing(Spool(SpoolFile(tmp_path, ["new", "p"]) if shared else tmp_path, "p")) as backlog:
        start, values, _ = backlog.read(0, 10)
        assert (backlog.run, start, values.tolist()) == (run, 1, [1.5, 2.5])


def test_sensors_that_share_a_spool_keep_their_own_values_and_times(tmp_path):
    file, then = SpoolFile(tmp_path, ["a", "b"]), time.time() - 1000
    with closing(Spool(file, "a")) as a, closing(Spool(file, "b")) as b:
        a.extend(np.array([1.0, 2.0]), np.array([then, np.nan]))
        b.extend(np.array([3.0, 4.0]))
        b.discard_below(1)
    file = SpoolFile(tmp_path, ["a"])
    with closing(Spool(file, "a")) as a:
        _, values, ages = a.read(0, 10)
        assert (values.tolist(), a.newest, file.stranded) == ([1, 2], then, ["b"])
        assert ages[0] - ages[1] >= 1000
    with closing(Spool(tmp_path, "b")) as b:
        assert b.read(0, 10).values.tolist() == [4]
