"""Several servers on one database."""

import asyncio
import re
import threading
from contextlib import suppress

import psycopg
import pytest

from server_service import store, tokens
from server_service.ledger import Ledger, StoreUnavailable
from server_service.store import StateError, changes
from server_service.store.outline import Outline
from tests.support.ledgers import column, counts, until
from tests.support.postgres import FOLDERS, PASSWORD, Postgres, url_of
from truemean import Problem

pytestmark = pytest.mark.anyio

WRITTEN = "SELECT sum(version) FROM truemean.series"


@pytest.fixture
def url(postgres):
    return postgres.database()


@pytest.fixture
async def pair(problem, url):
    async with Ledger.open(problem, url) as first, Ledger.open(problem, url) as second:
        yield first, second


def run_sql(url, sql):
    with psycopg.connect(url) as connection:
        connection.execute(sql)


async def test_a_batch_sent_to_both_servers_at_once_counts_once(pair):
    async def send(ledger, order):
        accepted = 0
        for number in range(30):
            sent = (ledger.submit(name, [number], run="r", sequence=number) for name in order)
            keyed = ledger.submit("a", [14.5], key=str(number))
            accepted += sum(each.accepted for each in await asyncio.gather(*sent, keyed))
        return accepted

    first, second = pair
    assert sum(await asyncio.gather(send(first, "abc"), send(second, "cba"))) == 120
    await until(lambda: counts(first) == counts(second) == {"a": 60, "b": 30, "c": 30})
    assert (
        column(first, "mean") == column(second, "mean") == pytest.approx(dict.fromkeys("abc", 14.5))
    )


async def test_rotations_and_resets_reach_the_other_server(pair):
    first, second = pair
    await first.submit("a", [1.0])
    token = await second.rotate("b")
    await second.reset("a")
    await until(lambda: first.snapshot().epoch == 1)
    assert (first.keyring.holder(token), counts(first)["a"]) == ("b", 0)


async def test_only_the_leader_writes_checkpoints_and_history(pair):
    first, second = pair
    assert (first.leads, second.leads) == (True, False)
    for ledger, mark in [(first, b"first"), (second, b"second")]:
        await ledger.save("estimator", mark, 0)
        await ledger.append_history(1.0, mark)
    assert await second.load("estimator", 0) == b"first"
    assert await second.history() == [(1.0, b"first")]


async def test_the_lead_passes_on_when_its_holder_ends(problem, url):
    with store.connect(url) as holder:
        assert holder.claim()
        async with Ledger.open(problem, url) as ledger:
            assert not ledger.leads
            holder.close()
            await until(lambda: ledger.leads)


async def test_a_leader_that_was_cut_off_cannot_overwrite_its_successor(problem, url, monkeypatch):
    monkeypatch.setattr("server_service.committer.POLL_SECONDS", 1000)
    async with Ledger.open(problem, url) as cut_off:
        run_sql(
            url,
            "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity"
            " WHERE datname = current_database() AND application_name = 'truemean'",
        )
        async with Ledger.open(problem, url) as successor:
            await successor.save("estimator", b"new", 0)
            assert cut_off.leads  # or so it thinks
            await cut_off.save("estimator", b"stale", 0)
            assert await successor.load("estimator", 0) == b"new"
            assert not cut_off.leads


async def test_servers_that_disagree_about_a_row_keep_its_readings_apart(problem, url):
    other = Problem([[1, 0], [0, 1], [1, 2]], sensors="abc", columns="xy")
    async with Ledger.open(problem, url) as old:
        await old.submit("c", [1.0], run="r")
        async with Ledger.open(other, url) as new:
            with pytest.raises(StoreUnavailable, match="being reloaded"):
                await old.submit("c", [1.0, 5.0], run="r")
            assert (await new.submit("c", [1.0, 5.0], run="r")).duplicates == 1
            assert (column(old, "mean")["c"], column(new, "mean")["c"]) == (1, 5)


async def test_a_server_rides_out_a_crash_of_the_database(problem, url, postgres):
    async with Ledger.open(problem, url) as ledger:
        await ledger.submit("a", [1.0], run="r")
        postgres.crash()
        try:
            with pytest.raises(StoreUnavailable):
                await ledger.submit("a", [1.0, 2.0], run="r")
            assert not ledger.leads and PASSWORD not in ledger.failure
            assert counts(ledger)["a"] == 1
        finally:
            postgres.start()
        await until(lambda: ledger.leads and not ledger.failure)
        assert (await ledger.submit("a", [1.0, 2.0], run="r")).duplicates == 1


async def test_servers_that_start_at_once_make_one_state(url):
    def token():
        with store.connect(url) as database:
            return tokens.issue(database, ["a"])["a"]

    assert len(set(await asyncio.gather(*(asyncio.to_thread(token) for _ in range(4))))) == 1


def test_commits_wait_for_the_disk_whatever_the_default(url):
    with store.connect(f"{url}?options=-csynchronous_commit%3Doff") as database, database.reading():
        assert database.execute("SHOW synchronous_commit") == [("on",)]


def test_a_newer_format_is_refused(url):
    store.connect(url).close()
    run_sql(url, "UPDATE truemean.format SET version = 3")
    with pytest.raises(StateError, match="a newer truemean"):
        store.connect(url)


@pytest.mark.parametrize(
    ("password", "cause"),
    [
        ("s3cret", "password authentication failed"),
        ("s3%cret", "malformed"),
        ("x@s3cret", "malformed"),
    ],
)
def test_errors_never_quote_the_password(url, password, cause):
    with pytest.raises(StateError, match=cause) as error:
        store.connect(url.replace(PASSWORD, password))
    assert "cret" not in str(error.value)


@pytest.mark.parametrize("state", ["", "mysql://u:s3cret@127.0.0.1/db", "password=s3cret"])
def test_a_mistyped_url_is_not_taken_for_a_folder(state):
    with pytest.raises(StateError, match=r"^The state must be a folder, or a URL that starts with"):
        store.connect(state)


@pytest.mark.parametrize("form", ["{}\n", "{}\r\n", "\ufeff{}", " {} "])
def test_a_url_from_a_file_may_keep_its_padding(url, form):
    with store.connect(form.format(url)) as database:
        assert database.name.endswith("/postgres")


def test_an_error_names_what_the_environment_supplied(postgres, url, monkeypatch):
    monkeypatch.setenv("PGPORT", str(postgres.port))
    monkeypatch.setenv("PGDATABASE", "postgres")
    expected = f"no truemean state in postgresql://127.0.0.1:{postgres.port}/postgres."
    with pytest.raises(StateError, match=re.escape(expected)):
        store.connect(f"postgresql://truemean:{PASSWORD}@127.0.0.1", create=False)


async def test_tokens_work_in_a_sql_ascii_database(postgres):
    postgres.execute("CREATE DATABASE bare ENCODING 'SQL_ASCII' LOCALE 'C' TEMPLATE template0")
    url, problem = (
        postgres.url.removesuffix("postgres") + "bare",
        Problem([[1]], 0, sensors=["süd"]),
    )
    with store.connect(url) as database:
        token = tokens.issue(database, ["süd"])["süd"]
    async with Ledger.open(problem, url) as ledger:
        assert ledger.keyring.holder(token) == "süd"


@pytest.mark.trial
async def test_a_server_finds_the_primary_and_never_settles_on_a_standby(
    problem, program, tmp_path
):
    initdb = program("initdb", *FOLDERS)
    with Postgres(initdb) as primary:
        async with Ledger.open(problem, primary.url) as ledger:
            await ledger.submit("a", [1.0])
        with Postgres(initdb, following=primary) as standby:
            with store.connect(standby.url, create=False, standby=True) as source:
                store.copy(source, str(tmp_path / "backup"))
            async with Ledger.open(problem, url_of(primary, standby)) as ledger:
                primary.stop()
                await until(lambda: ledger.failure)
                await asyncio.to_thread(primary.start)
                await until(lambda: not ledger.failure)
                await ledger.submit("a", [2.0])

                await until(lambda: standby.execute(WRITTEN) == primary.execute(WRITTEN))
                primary.configure("default_transaction_read_only", "on")  # demoted while it runs
                standby.promote()
                with pytest.raises(StoreUnavailable):
                    await ledger.submit("a", [3.0])
                await until(lambda: not ledger.failure)
                await ledger.submit("a", [3.0])
                assert counts(ledger)["a"] == 3


def test_a_commit_that_awaits_a_missing_standby_has_a_deadline(postgres, url, monkeypatch):
    monkeypatch.setattr("server_service.store.postgres.DEADLINE_SECONDS", 1)
    with store.connect(url) as database:
        with postgres.stalled(), pytest.raises(StoreUnavailable, match="no answer in 1 s"):
            tokens.issue(database, ["a"])
        assert tokens.issue(database, ["a"])


async def test_of_two_problems_that_start_at_once_one_is_refused(url):
    def adopts(name):
        outline = Outline.of(Problem([[1], [1]], columns=[name]), f"/{name}.toml")
        with store.connect(url) as database, suppress(StateError):
            both.wait(60)
            return changes.adopt(database, outline, 0.0)

    both = threading.Barrier(2)
    done = await asyncio.gather(*(asyncio.to_thread(adopts, name) for name in "xy"))
    assert done.count(None) == 1
