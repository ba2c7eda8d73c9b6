"""Cells and incidents in both stores, and the way there from format 1."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import psycopg
import pytest

from server_service import store
from server_service.ledger import Ledger
from server_service.store import StateError, database, incidents
from tests.support.ledgers import counts, until
from truemean import Problem
from truemean.tracking.incidents import Incident

pytestmark = pytest.mark.anyio
FIXTURES = Path(__file__).with_name("fixtures")
RELEASED = Problem([[1, 0], [0, 1], [1, 1]], sensors="abc", columns="xy")


def cells(ledger):
    found = ledger.snapshot().statistics.timeline.cells
    return found[np.lexsort((found["time"], found["row"]))]


async def send_a_day(ledger, sensor):
    for ages in np.array_split(np.linspace(86_400, 1, 5000), 10):
        await ledger.submit(sensor, ages, ages=ages)


async def test_cells_survive_a_restart_and_a_copy_but_not_a_reset(problem, state, tmp_path):
    async with Ledger.open(problem, state) as ledger:
        for sensor in "ab":
            await send_a_day(ledger, sensor)
        before = cells(ledger)
        await ledger.backup(tmp_path / "copy")
    assert (before["count"].sum(), len(before) < 1500) == (10_000, True)
    for place in (state, str(tmp_path / "copy")):
        async with Ledger.open(problem, place) as ledger:
            assert cells(ledger).tobytes() == before.tobytes()
            await ledger.reset("a")
            assert cells(ledger).tobytes() == before[before["row"] == 1].tobytes()


async def test_replicas_that_take_turns_with_a_sensor_hold_the_same_cells(problem, postgres):
    url = postgres.database()
    async with Ledger.open(problem, url) as one, Ledger.open(problem, url) as other:
        for ledger in (one, other, one):
            await send_a_day(ledger, "a")
        await other.submit("a", [1.0])
        await until(lambda: counts(one) == counts(other))
        assert cells(one).tobytes() == cells(other).tobytes()
        assert cells(one)["count"].sum() == 15_001


async def test_altered_cells_are_noticed(problem, state):
    async with Ledger.open(problem, state) as ledger:
        await send_a_day(ledger, "a")
    with store.connect(state) as opened, opened.writing():
        opened.execute("UPDATE windows SET past = ?", [bytes(56)])
    with pytest.raises(StateError, match="checksum"):
        async with Ledger.open(problem, state):
            pass


async def test_a_flapping_sensor_displaces_only_its_own_incidents(problem, state, monkeypatch):
    monkeypatch.setattr(incidents, "MOST_PER_SENSOR", 3)
    kept = [Incident("a", "stuck", 0.0, 1.0), Incident("b", "silent", 1.0, 2.0, 3.0)]
    flaps = [Incident("a", "offset", t, t + 1, t + 2, -1.5) for t in (10.0, 20.0, 30.0, 40.0)]
    async with Ledger.open(problem, state) as ledger:
        await ledger.record([*kept, *flaps])
        assert await ledger.incidents(-np.inf, np.inf) == [*kept, *flaps[1:]]
        assert await ledger.incidents(21, 25, "a") == [kept[0], flaps[1]]
        assert await ledger.incidents(0, 99, most=2) == [kept[0], flaps[-1]]


def as_format_1(state):
    """Puts the released fixture in this state, as the release itself would have stored it."""
    if not state.startswith("postgres"):
        Path(state).mkdir()
        return Path(state, "state.db").write_bytes((FIXTURES / "version-1.db").read_bytes())
    source = sqlite3.connect(f"{(FIXTURES / 'version-1.db').as_uri()}?immutable=1", uri=True)
    with closing(source), psycopg.connect(state) as target:
        target.execute("CREATE SCHEMA truemean; SET search_path = truemean")
        for statement in database.schema("BYTEA", up_to=1):
            target.execute(statement)
        target.execute("CREATE TABLE format AS SELECT 1 AS version")
        for (table,) in source.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            for row in source.execute(f"SELECT * FROM {table}"):
                target.execute(f"INSERT INTO {table} VALUES ({','.join(['%s'] * len(row))})", row)
    return None


async def test_format_1_is_migrated_in_place_and_then_gains_windows(state):
    as_format_1(state)
    for extra in (0, 5000):
        async with Ledger.open(RELEASED, state) as ledger:
            assert counts(ledger) == {"a": 3 + extra, "b": 2, "c": 0}
            assert ledger.keyring.holder("token-of-sensor-a") == "a"
            assert await ledger.history() == [(1.8e9, b"point")]
            assert cells(ledger)["count"].sum() == extra
            await send_a_day(ledger, "a")
            await ledger.record([Incident("a", "noisy", 1.0, 2.0)])
    with store.connect(state) as opened, opened.reading():
        query = "SELECT version FROM format" if opened.shared else "PRAGMA user_version"
        assert opened.execute(query) == [(2,)]
