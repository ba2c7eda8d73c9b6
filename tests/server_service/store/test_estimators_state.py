"""Checkpoints and the history."""

import pytest

from server_service import store
from server_service.ledger import Ledger
from server_service.store import history
from truemean import Problem

pytestmark = pytest.mark.anyio


async def test_a_checkpoint_is_found_again_only_where_it_applies(problem, state):
    async with Ledger.open(problem, state) as ledger:
        await ledger.save("one", b"old", 0)
        await ledger.save("one", b"\0new", 0)
    async with Ledger.open(
        Problem(problem.matrix, 0, sensors="abc", columns="xy"), state
    ) as ledger:
        assert await ledger.load("one", 0) is None
    async with Ledger.open(problem, state) as ledger:
        assert await ledger.load("one", 0) == b"\0new"
        assert (await ledger.load("one", 1), await ledger.load("two", 0)) == (None, None)
        with store.connect(state) as database, database.writing():
            database.execute("UPDATE checkpoints SET state = ?", [b"\1new"])
        assert await ledger.load("one", 0) is None


async def test_the_history_thins_out_with_age(problem, state, monkeypatch):
    monkeypatch.setattr(history, "_PER_LEVEL", 2)
    async with Ledger.open(problem, state) as ledger:
        for second in range(1, 33):
            await ledger.append_history(1.8e9 + second / 8, bytes([second]))
    async with Ledger.open(problem, state) as ledger:
        kept = [point[0] for _, point in await ledger.history()]
        assert kept == [8, 16, 20, 24, 26, 28, 29, 30, 31, 32]
        assert await ledger.history(since=1.8e9 + 31 / 8) == [(1.8e9 + 4, bytes([32]))]


def test_the_history_stops_growing(monkeypatch):
    monkeypatch.setattr(history, "_TOP_LEVEL", 5)
    kept = set()
    for serial in range(1, 20_000):
        kept.add(serial)
        kept.discard(history.displaced(serial))
    assert len(kept) == 64 * 6
    assert kept >= set(range(20_000 - 128, 20_000))


async def test_failed_writes_are_logged_once_and_counted(problem, state, caplog):
    async with Ledger.open(problem, state) as ledger:
        with store.connect(state) as database:
            with database.writing():
                database.execute("ALTER TABLE history RENAME TO away")
                database.execute("DROP TABLE checkpoints")
            for _ in range(2):
                with pytest.raises(store.StateError):
                    await ledger.append_history(1.0, b"point")
                with pytest.raises(store.StateError):
                    await ledger.save("estimator", b"state", 0)
            with database.writing():
                database.execute("ALTER TABLE away RENAME TO history")
        await ledger.append_history(1.0, b"point")
        assert ledger.committer.failed_writes == {"history": 2, "checkpoints": 2}
    for line in (
        "history could not be",
        "checkpoints could not be",
        "history can be written again",
    ):
        assert caplog.text.count(line) == 1
