"""What can go wrong with a folder: a second server, or a damaged file."""

import os
import random
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from server_service import store, tokens
from server_service.ledger import Ledger
from server_service.store import StateError
from tests.support.ledgers import column, counts, until

pytestmark = pytest.mark.anyio


@pytest.fixture
async def file(problem, tmp_path):
    async with Ledger.open(problem, str(tmp_path / "state")) as ledger:
        await ledger.submit("a", [1.0, 2.0], run="r")
    return tmp_path / "state" / "state.db"


def run_sql(file, sql):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(sql)


def contents(folder):
    """The shared-memory index holds no data, and any reader may rebuild it."""
    return {f.name: f.read_bytes() for f in folder.iterdir() if not f.name.endswith("-shm")}


async def test_a_second_server_is_refused_until_the_first_has_ended(problem, file):
    async with Ledger.open(problem, str(file.parent)) as first:
        with pytest.raises(StateError, match="Another truemean server is using"):
            async with Ledger.open(problem, f"{file.parent}/../state"):
                pass
        assert first.leads and (await first.submit("a", [3.0])).accepted == 1
    async with Ledger.open(problem, str(file.parent)) as second:
        assert counts(second)["a"] == 3


def test_commits_are_synced_and_the_files_are_private(tmp_path):
    with store.connect(str(tmp_path / "a b?#%")) as database:
        tokens.issue(database, ["a"])
        settings = [database.execute(f"PRAGMA {name}") for name in ("journal_mode", "synchronous")]
        assert settings == [[("wal",)], [(2,)]]
        assert [path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")] == [0] * 4


def test_many_who_make_a_state_at_once_get_the_same_one(tmp_path):
    def token(_):
        with store.connect(str(tmp_path / "state")) as database:
            return tokens.issue(database, ["a"])["a"]

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(token, range(8)))) == 1


@pytest.mark.parametrize("limit", [999, 32_766], ids=["before 3.32", "since"])
def test_more_sensors_than_a_statement_has_parameters(tmp_path, monkeypatch, limit):
    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, limit)
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)
    names = [f"s{number}" for number in range(20_000)]
    with store.connect(str(tmp_path)) as database:
        issued = tokens.issue(database, names)
        assert (
            dict(database.among("SELECT holder, token FROM tokens WHERE holder {}", names))
            == issued
        )


def test_a_sqlite_too_old_for_the_statements_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 22, 0))
    with pytest.raises(StateError, match=r"needs SQLite 3\.24 or newer"):
        store.connect(str(tmp_path))


@pytest.mark.parametrize("name", ["", "state.db", "state.db-wal"])
async def test_nothing_is_acknowledged_while_a_file_is_gone(problem, file, tmp_path, name):
    async with Ledger.open(problem, str(file.parent)) as ledger:
        (file.parent / name).rename(tmp_path / "away")
        with pytest.raises(store.StoreUnavailable):
            await ledger.submit("a", [3.0])
        assert "has been deleted, moved or replaced" in ledger.failure
        (tmp_path / "away").rename(file.parent / name)
        await until(lambda: not ledger.failure)
        await ledger.submit("a", [3.0])
        assert counts(ledger)["a"] == 3


def test_an_error_names_the_folder_in_full(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StateError, match=f"no truemean state in {tmp_path}/typo"):
        store.connect("typo", create=False)


SPOILERS = {
    "truncated": (lambda file: os.truncate(file, 10_000), "is damaged"),
    "emptied": (lambda file: os.truncate(file, 0), "it is empty"),
    "overwritten": (lambda file: file.write_text("sensor,value\n" * 999), "is damaged"),
    "foreign": (lambda file: run_sql(file, "PRAGMA application_id = 0"), "not a truemean state"),
    "newer": (lambda file: run_sql(file, "PRAGMA user_version = 3"), "a newer truemean"),
    "no table": (lambda file: run_sql(file, "DROP TABLE runs"), "a table is missing"),
    "edited": (lambda file: run_sql(file, "UPDATE series SET entry = x'00'"), "checksum"),
    "only a log": (lambda file: file.rename(f"{file}-wal"), "but no state.db"),
}


@pytest.mark.parametrize(("spoil", "cause"), SPOILERS.values(), ids=SPOILERS)
async def test_a_file_that_cannot_be_trusted_is_left_untouched(problem, file, spoil, cause):
    spoil(file)
    before = contents(file.parent)
    with pytest.raises(StateError, match=f"{cause}.*left untouched"):
        async with Ledger.open(problem, str(file.parent)):
            pass
    assert contents(file.parent) == before


async def test_a_newer_file_keeps_the_log_that_a_crash_left(file, tmp_path):
    with closing(sqlite3.connect(file)) as connection:
        connection.execute("PRAGMA user_version = 3")
        crashed = shutil.copytree(file.parent, tmp_path / "crashed")
    before = contents(crashed)
    with pytest.raises(StateError, match="a newer truemean"):
        store.connect(str(crashed))
    assert contents(crashed) == before and before["state.db-wal"]


async def test_a_flipped_bit_never_changes_the_statistics_unnoticed(problem, file):
    sound, chance, refused = file.read_bytes(), random.Random(0), 0
    for place in chance.sample([place for place, byte in enumerate(sound) if byte], 60):
        spoilt = bytearray(sound)
        spoilt[place] ^= 1 << chance.randrange(8)
        shutil.rmtree(file.parent)
        file.parent.mkdir()
        file.write_bytes(spoilt)
        try:
            async with Ledger.open(problem, str(file.parent)) as ledger:
                assert (counts(ledger)["a"], column(ledger, "mean")["a"]) == (2, 1.5)
        except StateError:
            refused += 1
    assert refused > 30
