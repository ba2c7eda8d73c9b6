"""Nothing acknowledged is lost or counted twice."""

import asyncio
import time

import numpy as np
import pytest

from server_service import store, writer
from server_service.clock import Clock
from server_service.ledger import (
    BatchChain,
    KeyReused,
    Ledger,
    Overloaded,
    Receipt,
    StoreUnavailable,
)
from server_service.store import pools, queues
from server_service.store.series import Series
from tests.support.ledgers import column, counts
from truemean import Problem
from truemean.errors import InputError
from truemean.statistics import RECORD, Statistics

pytestmark = pytest.mark.anyio


@pytest.fixture
async def ledger(problem, state):
    async with Ledger.open(problem, state) as opened:
        yield opened


@pytest.fixture
def clock(monkeypatch):
    """Add to `clock.ahead` to move the server's clock on."""
    real = time.time

    def now():
        return real() + now.ahead

    now.ahead = 0
    monkeypatch.setattr(Clock, "now", lambda _: now())
    return now


async def test_a_receipt_means_that_another_connection_sees_the_batch(ledger, problem, state):
    receipt = ledger.submit("b", [1.0, 3.0])
    assert counts(ledger)["b"] == 0
    assert await receipt == Receipt(accepted=2)
    with store.connect(state) as database, database.reading():
        stored = Series(database, problem).newer_than([0, 0, 0])
    assert (stored.rows, stored.entries["record"]["mean"].tolist()) == ([1], [2.0])
    assert counts(ledger) == {"a": 0, "b": 2, "c": 0}


async def test_batches_that_arrive_together_share_a_commit(ledger):
    commits = []
    ledger.committer.on_commit = commits.append
    await asyncio.gather(*(ledger.submit(sensor, [1.0]) for sensor in "abc" * 20))
    assert len(commits) == 1


async def test_closing_commits_what_is_queued_and_takes_no_more(problem, state):
    async with Ledger.open(problem, state) as ledger:
        receipt = ledger.submit("a", [1.0])
    assert receipt.result().accepted == 1
    with pytest.raises(StoreUnavailable, match="stopping"):
        ledger.submit("a", [1.0])


async def test_a_caller_that_gives_up_does_not_disturb_the_others(ledger):
    ledger.submit("a", [1.0], run="r").cancel()
    assert (await ledger.submit("a", [1.0, 2.0], run="r")) == Receipt(2, 1, 0, 1)


@pytest.mark.parametrize("half_life", [None, 3600])
async def test_any_pattern_of_resends_and_restarts_counts_each_value_once(
    state, half_life, monkeypatch
):
    monkeypatch.setattr(Clock, "now", lambda _: 1e9)
    problem, chance = Problem(np.ones((3, 1)), half_life=half_life), np.random.default_rng(0)
    values, ages = chance.normal(size=(3, 3000)), np.linspace(5000, 0, 3000)
    sent = [0, 0, 0]
    for _ in range(4):
        async with Ledger.open(problem, state) as ledger:
            for _ in range(5):
                receipts = []
                for row in chance.integers(3, size=chance.integers(1, 12)).tolist():
                    start = max(sent[row] - int(chance.integers(40)), 0)
                    span = slice(start, start + int(chance.integers(60)))
                    sensor, sent[row] = problem.sensors[row], max(sent[row], span.stop)
                    receipts.append(
                        ledger.submit(
                            sensor, values[row, span], ages=ages[span], run="r", sequence=start
                        )
                    )
                await asyncio.gather(*receipts)
            found = ledger.snapshot().statistics.records

    expected = Statistics.empty(3, half_life)
    for row, end in enumerate(sent):
        expected.add(row, values[row, :end], 1e9 - ages[:end])
    assert found["count"].tolist() == sent
    for field in set(RECORD.names) - ({"block_weight", "block_sum"} if half_life else set()):
        np.testing.assert_allclose(
            found[field], expected.records[field], 1e-9, 1e-12, err_msg=field
        )


async def test_marks_belong_to_one_run_of_one_sensor(ledger):
    for sensor, run in [("a", "r"), ("b", "r"), ("a", "r\0"), ("a", "\ud800")]:
        assert await ledger.submit(sensor, [1.0, 2.0], run=run) == Receipt(2, accepted=2)
    assert await ledger.submit("a", [], run="r") == Receipt(next_sequence=2)
    assert await ledger.submit("a", [], run="new") == Receipt(next_sequence=0)


async def test_a_run_may_skip_ahead_to_the_last_number(ledger):
    last = 2**63 - 2
    assert await ledger.submit("a", [1.0], run="r", sequence=last) == Receipt(last + 1, 1)
    assert await ledger.submit("a", [1.0], run="r", sequence=5) == Receipt(last + 1, duplicates=1)


async def test_bad_values_are_refused_one_by_one_and_only_once(ledger):
    values = [np.nan, 2.0, -np.inf, 1e308, 2e6, 5e-324]
    assert await ledger.submit("b", values, run="r") == Receipt(6, accepted=2, rejected=4)
    assert await ledger.submit("b", values, run="r") == Receipt(6, duplicates=6)
    assert await ledger.submit("b", [np.nan]) == Receipt(rejected=1)
    refusals = {cause: rows.tolist()[1] for cause, rows in ledger.snapshot().refusals.items()}
    assert refusals == {"not_finite": 3, "too_large": 1, "out_of_range": 1, "too_old": 0}
    assert (column(ledger, "refused")["b"], column(ledger, "mean")["b"]) == (5, 1.0)


async def test_ages_date_the_values_but_never_into_the_future(ledger, monkeypatch):
    monkeypatch.setattr(Clock, "now", lambda _: 1e9)
    await ledger.submit("a", [1.0, np.nan, 2.0], ages=[60, 90, -3600])
    await ledger.submit("b", [1.0], ages=[np.inf])
    assert (column(ledger, "oldest")["a"], column(ledger, "newest")["a"]) == (1e9 - 60, 1e9)
    assert np.isfinite(column(ledger, "newest")["b"])


async def test_malformed_batches_are_refused_with_the_cause(ledger):
    for cause, fields in {
        "at most 65,536 values": {"values": np.zeros(65_537)},
        "A batch is a list": {"values": [[1.0]]},
        "below 2..63": {"run": "r", "sequence": 2**64 - 1},
        "at most 64 bytes": {"run": "é" * 33},
        "at most 255 characters": {"key": "k" * 256},
        "not both": {"run": "r", "key": "k"},
        "2 ages for 1 values": {"ages": [1, 2]},
        "not a number": {"ages": [np.nan]},
        "No sensor is named": {"sensor": "d"},
    }.items():
        with pytest.raises(InputError, match=cause):
            ledger.submit(**{"sensor": "a", "values": [1.0]} | fields)


async def test_an_idempotency_key_counts_once_even_across_a_restart(problem, state):
    async with Ledger.open(problem, state) as ledger:
        twins = await asyncio.gather(*(ledger.submit("a", [1.0, 2.0], key="k") for _ in "12"))
        assert twins == [Receipt(accepted=2), Receipt(duplicates=2)]
    async with Ledger.open(problem, state) as ledger:
        reused, other = ledger.submit("a", [3.0], key="k"), ledger.submit("b", [3.0], key="k")
        with pytest.raises(KeyReused):
            await reused
        assert await other == Receipt(accepted=1)
        assert await ledger.submit("a", [1.0, 2.0], key="k") == Receipt(duplicates=2)
        assert counts(ledger) == {"a": 2, "b": 1, "c": 0}


@pytest.mark.parametrize("kind", ["run", "key"])
async def test_a_sensor_cannot_keep_more_than_so_many(ledger, state, clock, monkeypatch, kind):
    monkeypatch.setattr(pools, "MAX_RUNS", 3)
    for generation in "xyz":
        sent = [ledger.submit("a", [1.0], **{kind: f"{generation}{n}"}) for n in range(4)]
        *kept, extra = await asyncio.gather(*sent, return_exceptions=True)
        assert [receipt.accepted for receipt in kept] == [1, 1, 1]
        assert isinstance(extra, Overloaded)
        clock.ahead += pools.RETENTION - 1
        with pytest.raises(Overloaded):
            await ledger.submit("a", [1.0], **{kind: "too soon"})
        clock.ahead += 122
    assert (await ledger.submit("b", [1.0], **{kind: "x0"})).accepted == 1
    with store.connect(state) as database, database.reading():
        assert database.execute("SELECT count(*) FROM runs") == [(4,)]


async def test_a_forgotten_run_is_never_counted_twice(ledger, clock, monkeypatch):
    monkeypatch.setattr(pools, "MAX_RUNS", 1)
    await ledger.submit("a", [1.0], run="old")
    clock.ahead += 1000
    await ledger.submit("a", [2.0], run="new")
    clock.ahead += 1000
    receipt = await ledger.submit("a", [1.0, 3.0], ages=[2000, 0], run="old")
    assert receipt == Receipt(2, accepted=1, rejected=1, too_old=1)
    assert (counts(ledger)["a"], ledger.snapshot().refusals["too_old"][0]) == (3, 1)


async def test_a_failed_commit_takes_the_rest_of_its_chain_with_it(ledger, monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        raise StoreUnavailable("Cannot use /secret/path.")

    monkeypatch.setattr(writer, "commit", fail_once)
    size, chain = 65_536, BatchChain()  # each batch fills a commit
    sent = [
        ledger.submit("a", np.ones(size), run="r", sequence=n * size, chain=chain) for n in (0, 1)
    ]
    for failure in await asyncio.gather(*sent, return_exceptions=True):
        assert isinstance(failure, StoreUnavailable) and "secret" not in str(failure)
    assert await ledger.submit("a", [1.0], run="r") == Receipt(1, accepted=1)


async def test_a_sensor_that_floods_is_refused_and_holds_nobody_up(ledger, monkeypatch):
    monkeypatch.setattr(queues, "MAX_WAITING", 8 * 65_536)
    chain, flood = BatchChain(), []
    with pytest.raises(Overloaded, match="'a' sends faster"):
        for _ in range(100):
            flood.append(ledger.submit("a", np.ones(65_536), chain=chain))
    await ledger.submit("b", [1.0])
    assert sum(receipt.done() for receipt in flood) == 1
    await asyncio.gather(*flood)
    with pytest.raises(Overloaded):  # the chain has a gap now
        ledger.submit("a", [1.0], chain=chain)
    assert counts(ledger)["a"] == 8 * 65_536


async def test_a_snapshot_is_the_callers_own(ledger):
    before = ledger.snapshot()
    await ledger.submit("a", [1.0])
    assert before.statistics.measurements == 0
    assert before.version != ledger.version == ledger.snapshot().version


async def test_the_feed_holds_what_was_counted_in_order(ledger):
    await asyncio.gather(ledger.submit("c", [1.0, np.nan], run="r"), ledger.submit("a", [2.0]))
    await ledger.submit("c", [1.0, np.nan, 3.0], run="r")
    rows, values, skipped = ledger.take_readings()
    assert (rows.tolist(), values.tolist(), skipped) == ([2, 0, 2], [1.0, 2.0, 3.0], 0)
    assert len(ledger.take_readings().values) == 0


async def test_a_feed_that_is_not_read_loses_its_oldest(ledger, monkeypatch):
    monkeypatch.setattr(queues, "FEED_VALUES", 4)
    for value in range(5):
        await ledger.submit("a", [value, value])
    _, values, skipped = ledger.take_readings()
    assert (values.tolist(), skipped) == ([3, 3, 4, 4], 6)
