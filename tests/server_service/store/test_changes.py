"""Resets, and changes to the problem across a restart: nothing is lost, and nothing is mixed."""

import math
import time

import numpy as np
import pytest

from server_service import store
from server_service.ledger import Ledger, Receipt
from server_service.store import StateError, StoreUnavailable, changes
from tests.support.ledgers import column, counts, until
from truemean import Problem
from truemean.tracking.incidents import Incident

pytestmark = pytest.mark.anyio


def problem_of(columns="xy", **rows):
    return Problem(list(rows.values()), 0, sensors=list(rows), columns=columns)


@pytest.fixture
async def filled(problem, state):
    """A state in which a, b and c have sent 1, 2 and 3 values, in the run "r"."""
    async with Ledger.open(problem, state) as ledger:
        for size, sensor in enumerate("abc", 1):
            await ledger.submit(sensor, [float(size)] * size, run="r")
    return state


async def test_sensors_and_columns_come_go_and_move(filled, problem):
    other = problem_of("zyx", d=[1, 0, 0], c=[0, 1, 1], a=[0, 0, 1])
    async with Ledger.open(other, filled) as ledger:
        assert column(ledger, "mean") == {"d": 0, "c": 3, "a": 1}
        assert await ledger.submit("c", [3.0] * 4, run="r") == Receipt(4, 1, duplicates=3)
        assert (await ledger.submit("d", [9.0], ages=[3600], run="r")).accepted == 1
    async with Ledger.open(problem, filled) as ledger:
        assert counts(ledger) == {"a": 1, "b": 2, "c": 4}


async def test_a_changed_row_starts_afresh_and_its_old_data_wait(filled, problem, caplog):
    async with Ledger.open(problem_of(a=[1, 0], b=[0, 1], c=[1, 2]), filled) as ledger:
        assert counts(ledger) == {"a": 1, "b": 2, "c": 0}
        assert "has changed for c." in caplog.text
        # Three are resent, one was waiting in the worker since before the change, one is new.
        receipt = await ledger.submit("c", [3, 3, 3, 3, 7], ages=[9, 9, 9, 900, 0], run="r")
        assert receipt == Receipt(5, accepted=1, rejected=1, duplicates=3, too_old=1)
        assert column(ledger, "mean")["c"] == 7
    taken = time.time()
    async with Ledger.open(problem, filled) as ledger:
        late = await ledger.submit("c", [7], ages=[time.time() - taken], run="r", sequence=5)
        assert late.rejected == 1
        assert (counts(ledger)["c"], column(ledger, "mean")["c"]) == (3, 3)


async def test_a_plain_restart_takes_a_backlog_of_any_age(filled, problem):
    async with Ledger.open(problem, filled) as ledger:
        assert (await ledger.submit("a", [1], ages=[1e7], run="r", sequence=1)).accepted == 1


async def test_a_new_basis_keeps_the_measurements_but_not_what_was_made_of_them(filled, problem):
    def with_basis(basis):
        return Problem(problem.matrix, sensors="abc", columns="xy", basis=basis)

    async with Ledger.open(with_basis([[1], [1]]), filled) as ledger:
        await ledger.save("estimator", b"state", 0)
        await ledger.append_history(1.0, b"point")
    async with Ledger.open(with_basis([[1], [2]]), filled) as ledger:
        assert counts(ledger) == {"a": 1, "b": 2, "c": 3}
        assert (await ledger.load("estimator", 0), await ledger.history()) == (None, [])


async def test_a_shorter_half_life_does_not_take_old_readings_for_new(state):
    def with_half_life(half_life):
        return Problem(np.ones((2, 1)), half_life=half_life)

    async with Ledger.open(with_half_life(None), state) as ledger:
        await ledger.submit("s1", np.full(50_000, 5.0), ages=np.arange(50_000.0)[::-1])
    async with Ledger.open(with_half_life(600), state) as ledger:
        assert column(ledger, "weight") == {"s1": pytest.approx(600 / math.log(2), 0.01), "s2": 0}
        assert (counts(ledger)["s1"], column(ledger, "mean")["s1"]) == (50_000, 5)
    async with Ledger.open(with_half_life(None), state) as ledger:  # nothing had been written
        assert column(ledger, "weight")["s1"] == 50_000
    async with Ledger.open(with_half_life(600), state) as ledger:
        await ledger.submit("s1", [5.0])
        weight = column(ledger, "weight")["s1"]
        assert weight < 900
    for half_life in (600, 6000, None):
        async with Ledger.open(with_half_life(half_life), state) as ledger:
            assert column(ledger, "weight")["s1"] == weight


async def test_a_reset_forgets_one_sensor_and_its_backlog_but_not_its_marks(filled, problem):
    async with Ledger.open(problem, filled) as ledger:
        await ledger.save("estimator", b"state", ledger.snapshot().epoch)
        await ledger.reset("b")
        assert counts(ledger) == {"a": 1, "b": 0, "c": 3}
        assert await ledger.load("estimator", ledger.snapshot().epoch) is None
        receipt = await ledger.submit("b", [2, 2, 2, 8], ages=[900, 900, 900, 0], run="r")
        assert receipt == Receipt(4, accepted=1, rejected=1, duplicates=2, too_old=1)
        assert (await ledger.submit("b", [6], ages=[900], run="corrected")).accepted == 1
    async with Ledger.open(problem, filled) as ledger:
        assert column(ledger, "mean") == {"a": 1, "b": 7, "c": 3}


async def test_a_reset_by_another_process_reaches_the_server(filled, problem):
    async with Ledger.open(problem, filled) as ledger:
        with store.connect(filled) as database:
            changes.reset(database, "c", time.time())
        await until(lambda: counts(ledger)["c"] == 0)
        assert ledger.snapshot().epoch == 1


async def test_nothing_taken_under_the_old_row_enters_the_new_until_a_reset(filled, problem):
    async with Ledger.open(problem, filled) as old:
        new, changed = await old.reload(problem_of(c=[1, 2], b=[0, 1]))
        assert (changed.changed, changed.retired) == (["c"], ["a"])
        for delivery in ({}, {"key": "k"}, {"run": "never heard of"}):
            receipt = await new.submit("c", [3, 7], ages=[900, 0], **delivery)
            assert (receipt.accepted, receipt.too_old) == (1, 1)
        # As from a request that was let in just before the reload.
        assert (await old.submit("b", [2])).accepted == 1
        with pytest.raises(StoreUnavailable, match="being reloaded"):
            await old.submit("a", [1])
        assert (counts(new), column(new, "mean")) == ({"c": 3, "b": 3}, {"c": 7, "b": 2})
        assert counts(old) == {"a": 1, "b": 2, "c": 3}
        await new.reset("c")
        assert (await new.submit("c", [7], ages=[900], run="corrected")).accepted == 1


async def test_a_state_takes_its_problem_edited_but_no_other(problem, state):
    async def opens(problem, source, **options):
        async with Ledger.open(problem, state, source, **options) as ledger:
            return ledger.problem is problem

    other = problem_of(a=[1, 0], b=[2, 3], c=[4, 5])
    assert await opens(problem, "/first.toml")
    with pytest.raises(
        StateError, match=r"another problem: /first\.toml with the sensors a, b and c"
    ):
        await opens(other, "/second.toml")
    assert await opens(problem_of(a=[1, 0], b=[0, 1], c=[1, 2], d=[1, 1]), "/moved.toml")
    assert await opens(problem_of("uv", a=[1, 0], b=[0, 1], c=[1, 1]), "/moved.toml")
    assert await opens(other, "/second.toml", replace=True)
    assert await opens(other, "/moved again.toml")
    assert await opens(problem, "/moved again.toml")


async def test_a_reset_keeps_the_incidents_and_is_recorded(filled, problem):
    past = Incident("b", "offset", 1.0, 2.0, 3.0, 0.5)
    async with Ledger.open(problem, filled) as ledger:
        await ledger.record([past])
        await ledger.reset("b")
        assert await ledger.incidents(0, math.inf) == [past]
        assert [each[1:3] for each in await ledger.actions(0, math.inf)] == [("reset", "b")]
