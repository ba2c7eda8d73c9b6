"""The system's clock steps, while a ledger and a solver run in this process."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from server_service import clock, committer
from server_service.ledger import Ledger
from server_service.solver import Solver
from tests.support.ledgers import until
from truemean import Problem

DAY = 86_400
PROBLEM = Problem(np.ones((3, 1)), sensors="abc", sigma=0.1, half_life="1s", window=0.25)


@pytest.fixture
def system(monkeypatch):
    """Set `system.error` to put the system's clock out by so many seconds."""
    fake = SimpleNamespace(error=0, monotonic=time.monotonic)
    fake.time = lambda: time.time() + fake.error
    monkeypatch.setattr(clock, "time", fake)
    monkeypatch.setattr(committer, "POLL_SECONDS", 0.02)
    return fake


@asynccontextmanager
async def running(state):
    async with (
        Ledger.open(PROBLEM, str(state)) as opened,
        Solver.open(opened, algorithm1=False, on_solve=lambda *_: None) as solver,
    ):
        yield opened, solver


async def follows(opened, solver, level, error=0):
    """Sends this level until now and the fading mean both show it, dated by such a clock."""
    rng = np.random.default_rng(level)
    async with asyncio.timeout(60):
        while True:
            await asyncio.gather(*(opened.submit(s, rng.normal(level, 0.1, 5)) for s in "abc"))
            both = solver.watch.now(), (await solver.answer()).estimate
            right = all(each.status == "ok" and abs(each.value[0] - level) < 0.5 for each in both)
            if right and abs(both[0].until - time.time() - error) < 30:
                return
            await asyncio.sleep(0.02)


@pytest.mark.parametrize("error", [DAY, -DAY])
def test_a_brief_step_changes_nothing_but_the_log(system, error, caplog):
    own = clock.Clock()
    system.error = error
    assert own.now() == pytest.approx(time.time(), abs=5)
    system.error = 0
    assert (own.now(), own.steps) == (pytest.approx(time.time(), abs=5), 0)
    assert f"jumped by {error:+} s" in caplog.text


def test_a_small_step_back_is_made_gradually(system):
    steady = iter(np.arange(1000.0))
    system.monotonic = lambda: setattr(system, "at", next(steady)) or system.at
    system.time = lambda: 1e9 + system.at + system.error
    own = clock.Clock()
    system.error = -20
    times = [own.now() for _ in range(100)]
    assert np.all(np.diff(times) >= 0)
    assert times[-1] == system.time()


@pytest.mark.parametrize("error", [DAY, -DAY])
@pytest.mark.trial
def test_a_lasting_step_is_followed_and_so_is_its_correction(system, error, tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "HOLD_SECONDS", 0.05)

    async def scenario():
        async with running(tmp_path) as served:
            for level, system.error in (20, 0), (22, error), (24, 0):
                await follows(*served, level, system.error)
            assert await served[0].incidents(time.time() + 60, np.inf) == []

    asyncio.run(scenario())


def test_a_restart_recovers_from_readings_dated_tomorrow(system, tmp_path, caplog):
    async def scenario():
        for level, system.error in (20, DAY), (24, 0):
            async with running(tmp_path) as served:
                await follows(*served, level, system.error)
                await until(lambda served=served: served[1]._recorded)
                times = [point.time for point in await served[1].history.points()]
        assert max(times, default=0) < time.time() + 60

    asyncio.run(scenario())
    assert "after this server's clock" in caplog.text


def test_a_start_with_the_clock_at_1970_loses_no_windows(system, tmp_path):
    async def scenario():
        counts = []
        for system.error in 0, 1000 - time.time(), 0:
            async with Ledger.open(PROBLEM, str(tmp_path)) as opened:
                await opened.submit("a", np.arange(50.0), ages=np.arange(50.0) + 1)
                cells = opened.snapshot().statistics.timeline.cells
                counts.append((cells["count"].sum(), cells["count"][cells["time"] > 1e9].sum()))
        assert counts == [(50, 50), (50, 0), (150, 100)]

    asyncio.run(scenario())
