"""The server's own outage is not taken for its sensors' silence."""

import asyncio
import math
from contextlib import asynccontextmanager

import numpy as np
import pytest

from server_service.ledger import Ledger
from server_service.solver import watch as module
from server_service.solver.watch import Watch
from tests.support.ledgers import until
from truemean import Problem

PROBLEM = Problem(np.ones((4, 1)), sensors="abcd", sigma=1, window=1)


async def send(ledger, sensors, ages):
    rng = np.random.default_rng(0)
    for sensor in sensors:
        await ledger.submit(sensor, rng.normal(size=len(ages)), ages=ages)


@asynccontextmanager
async def after_a_restart(state):
    async with Ledger.open(PROBLEM, state) as ledger:
        await send(ledger, "abcd", np.arange(100, 60, -0.5))
    async with Ledger.open(PROBLEM, state) as ledger:
        yield ledger


@asynccontextmanager
async def after_a_failure(state):
    async with Ledger.open(PROBLEM, state) as ledger:
        await send(ledger, "abcd", np.arange(100, 60, -0.5))
        ledger.committer.failure = "The database is down."
        await until(lambda: not ledger.failure)
        yield ledger


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
@pytest.mark.parametrize("outage", [after_a_restart, after_a_failure])
async def test_only_a_sensor_with_no_backlog_was_silent(outage, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "BACKLOG_SECONDS", math.inf)
    async with outage(str(tmp_path)) as ledger:
        watch = Watch(ledger)
        await watch.turn()
        assert watch.now().reason == "No sensor reported in this window."
        assert await ledger.incidents(0, math.inf) == []

        await send(ledger, "abc", np.arange(60, 0, -0.5))
        monkeypatch.setattr(module, "BACKLOG_SECONDS", 0)
        async with asyncio.timeout(60):
            while not (found := await ledger.incidents(0, math.inf)):
                await send(ledger, "abc", [0])
                await watch.turn()
        watch.close()
    assert [(each.sensor, each.kind) for each in found] == [("d", "silent")]
