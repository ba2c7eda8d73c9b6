"""Backups, moves, and the states of other releases."""

import asyncio
import shutil
from pathlib import Path

import pytest

from server_service import store, tokens
from server_service.ledger import Ledger, Receipt
from server_service.store import StateError
from tests.support.ledgers import column, counts
from truemean import Problem

pytestmark = pytest.mark.anyio

VERSION_1 = Path(__file__).with_name("fixtures") / "version-1.db"


async def test_a_backup_under_load_is_of_one_moment(problem, state, tmp_path):
    async with Ledger.open(problem, state) as ledger:
        await ledger.submit("a", [0.0], run="r")
        backup, sent = asyncio.create_task(ledger.backup(tmp_path / "backup")), 1
        while not backup.done():
            sent = (await ledger.submit("a", [sent], run="r", sequence=sent)).next_sequence
    assert [*(tmp_path / "backup").iterdir()] == [backup.result()]
    assert backup.result().stat().st_mode & 0o077 == 0
    async with Ledger.open(problem, str(tmp_path / "backup")) as restored:
        mark = (await restored.submit("a", [], run="r")).next_sequence
        assert 1 <= counts(restored)["a"] == mark <= sent


def test_a_copy_overwrites_nothing(state, tmp_path):
    with store.connect(str(tmp_path / "source")) as source, store.connect(state) as target:
        tokens.issue(source, ["a"])
        before = tokens.issue(target, ["a"])
        with pytest.raises(StateError, match="already holds a state"):
            store.copy(source, state)
        assert tokens.issue(target, ["a"]) == before


async def test_a_restore_takes_the_place_of_a_stopped_state(problem, state, tmp_path):
    async with Ledger.open(problem, state) as ledger:
        await ledger.submit("a", [1.0], run="r")
        backup = await ledger.backup(tmp_path / "backup")
        await ledger.submit("a", [2.0], run="r", sequence=1)
        with pytest.raises(StateError, match="Stop every server"):
            store.restore(backup, state, replace=True)
    before = backup.read_bytes()
    with pytest.raises(StateError, match="already holds a state"):
        store.restore(backup, state, replace=False)
    store.restore(backup, state, replace=True)
    assert backup.read_bytes() == before
    async with Ledger.open(problem, state) as ledger:
        assert counts(ledger)["a"] == (await ledger.submit("a", [], run="r")).next_sequence == 1


def test_a_missing_state_is_not_made_by_looking_for_it(state):
    for _ in "12":
        with pytest.raises(StateError, match="There is no truemean state"):
            store.connect(state, create=False)


async def test_a_version_1_state_opens_with_all_that_it_held(state, tmp_path):
    """The fixture was written by release 0.1.0. Never write it again: migrate instead."""
    shutil.copy(VERSION_1, tmp_path / "state.db")
    with store.connect(str(tmp_path)) as source:
        store.copy(source, state)
    problem = Problem([[1, 0], [0, 1], [1, 1]], sensors="abc", columns="xy")
    async with Ledger.open(problem, state) as ledger:
        assert counts(ledger) == {"a": 3, "b": 2, "c": 0}
        assert column(ledger, "mean") == {"a": 2, "b": 15, "c": 0}
        assert column(ledger, "scatter") == {"a": 2, "b": 50, "c": 0}
        assert column(ledger, "newest")["a"] == 1.8e9
        assert ledger.snapshot().refusals["not_finite"].tolist() == [1, 0, 0]
        assert ledger.snapshot().epoch == 1
        assert ledger.keyring.holder("token-of-sensor-a") == "a"
        assert ledger.keyring.is_admin("token-of-the-admin")
        assert await ledger.load("estimator", 1) == b"state"
        assert await ledger.history() == [(1.8e9, b"point")]
        assert await ledger.submit("a", [3, 4], run="r", sequence=3) == Receipt(5, 1, duplicates=1)
        assert await ledger.submit("b", [10, 20], key="k") == Receipt(duplicates=2)
