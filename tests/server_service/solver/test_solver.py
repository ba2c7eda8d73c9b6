"""The solver on a real ledger, in this process."""

import asyncio
import json
import logging
import threading
import time
from contextlib import AsyncExitStack, asynccontextmanager
from unittest.mock import patch

import numpy as np
import pytest

from server_service.ledger import Ledger
from server_service.refusal import Refusal
from server_service.solver import Solver, guarantee, history
from server_service.solver import solver as module
from server_service.solver.history import Point
from tests.support.postgres import FOLDERS, Postgres
from truemean import Problem, paper
from truemean.estimators import DIRECT

PROBLEM = paper.network(horizon=3_000)


@asynccontextmanager
async def running(state, problem=PROBLEM, solves=None):
    def on_solve(name, _):
        if solves is not None:
            solves.append(name)

    async with (
        Ledger.open(problem, str(state)) as ledger,
        Solver.open(ledger, algorithm1=True, on_solve=on_solve) as solver,
    ):
        yield ledger, solver


async def send(ledger, count=50, **lies):
    noise = np.random.default_rng(ledger.version).normal(size=(len(PROBLEM.sensors), count))
    rows = zip(PROBLEM.sensors, PROBLEM.design @ paper.MEAN, noise, strict=True)
    await asyncio.gather(*(ledger.submit(name, y + e + lies.get(name, 0)) for name, y, e in rows))


async def until(condition):
    """Waits for a function, plain or asynchronous, to give a true value."""
    async with asyncio.timeout(60):
        while True:
            value = condition()
            if value := await value if asyncio.iscoroutine(value) else value:
                return value
            await asyncio.sleep(0.02)


async def solved_again(solves):
    """Waits out a solve that may have begun too early, and then the next."""
    solves.clear()
    await until(lambda: solves.count("robust") > 1)


async def settled(solver, name):
    """An iterative estimator's answer, once it has no more steps to take."""
    iteration, turns = solver._sequential[name], []

    def counted(readings, statistics, advance=iteration._advance):
        stepped = advance(readings, statistics)
        turns.append(stepped or not statistics.measurements)
        return stepped

    with patch.object(iteration, "_advance", counted):
        await until(lambda: turns[-2:] == [False, False])
    await asyncio.sleep(1)
    return (await solver.answer(name)).estimate


def test_every_answer_includes_what_was_acknowledged_a_second_ago(tmp_path, monkeypatch):
    def slow(*arguments, solve=DIRECT["robust"]):
        time.sleep(1.2)
        return solve(*arguments)

    monkeypatch.setattr(module, "Robust", lambda: slow)

    async def scenario():
        async with running(tmp_path) as (ledger, solver):
            names = ["l1", *solver.running]
            await solver.answer("l1")
            await send(ledger)  # while robust is still busy with the empty snapshot
            await asyncio.sleep(1)
            answers = await asyncio.gather(*map(solver.answer, names))
            assert [answer.estimate.measurements for answer in answers] == [350] * 5

    asyncio.run(scenario())


def test_a_stuck_l1_holds_up_nothing_and_is_solved_once_for_all_who_ask(tmp_path, monkeypatch):
    entered, release, solves = threading.Event(), threading.Event(), []

    def stuck(*arguments, solve=DIRECT["l1"]):
        entered.set()
        release.wait(60)
        return solve(*arguments)

    monkeypatch.setitem(DIRECT, "l1", stuck)

    async def scenario():
        async with running(tmp_path, solves=solves) as (ledger, solver):
            askers = [asyncio.create_task(solver.answer("l1")) for _ in range(20)]
            await until(entered.is_set)
            askers.pop(0).cancel()
            await send(ledger, p7=30)
            await asyncio.sleep(1)
            assert (await solver.answer()).estimate.suspects == ["p7"]
            assert not any(asker.done() for asker in askers)
            release.set()
            assert len(set(await asyncio.gather(*askers))) == 1
            assert solves.count("l1") == 1

    asyncio.run(scenario())


def test_a_failing_estimator_is_logged_once_and_recovers(tmp_path, monkeypatch, caplog):
    broken, solves = True, []

    def brittle(*arguments, solve=DIRECT["robust"]):
        if broken:
            raise np.linalg.LinAlgError
        return solve(*arguments)

    monkeypatch.setattr(module, "Robust", lambda: brittle)

    async def scenario():
        nonlocal broken
        async with running(tmp_path, solves=solves) as (ledger, solver):
            await solved_again(solves)
            with pytest.raises(Refusal, match="robust estimator failed"):
                await solver.answer()
            broken = False
            await send(ledger)
            await until(solver.history.points)

    asyncio.run(scenario())
    assert caplog.text.count("The robust estimator failed") == 1


def test_each_change_of_verdict_is_logged_once(tmp_path, caplog):
    caplog.set_level(logging.INFO, "server_service.solver")

    def verdicts():
        return [record.args[:2] for record in caplog.records if record.msg.startswith("Status")]

    async def scenario():
        solves = []
        problem = Problem(np.ones((5, 1)), sensors=list("abcde"), sigma=1)
        async with running(tmp_path, problem, solves) as (ledger, _):
            await until(verdicts)
            for sensor, value in [("a", 20), ("a", 20), ("b", 20), ("c", 20), ("d", 70), ("d", 70)]:
                await ledger.submit(sensor, [value])
                await solved_again(solves)
            await ledger.submit("e", [-30])
            await solved_again(solves)

    asyncio.run(scenario())
    assert verdicts() == [
        ("waiting", "none"),
        ("degraded", "none"),
        ("ok", "none"),
        ("ok", "d"),
        ("inconsistent", "none"),
    ]


def test_a_restart_resumes_the_iterations_and_keeps_the_history(tmp_path):
    async def scenario():
        async with running(tmp_path) as (ledger, solver):
            await send(ledger, p7=30)
            before = [await settled(solver, name) for name in ("two-timescale", "algorithm1")]
            times = [point.time for point in await until(solver.history.points)]
        async with running(tmp_path) as (_, solver):
            for old in before:
                new = (await solver.answer(old.estimator)).estimate
                assert new.iterate.tolist() == old.iterate.tolist()
                assert new.value.tolist() == old.value.tolist()
            assert [point.time for point in await solver.history.points()][: len(times)] == times

    asyncio.run(scenario())


def test_a_reset_makes_algorithm1_forget(tmp_path):
    async def scenario():
        async with running(tmp_path) as (ledger, solver):

            async def has_value():
                return np.isfinite((await solver.answer("algorithm1")).estimate.value).all()

            async def has_none():
                return not (await solver.answer("algorithm1")).estimate.iterate.any()

            await send(ledger, p7=1e6)
            await until(has_value)
            assert not await has_none()
            await ledger.reset("p7")
            await until(has_none)

    asyncio.run(scenario())


def test_replicas_answer_alike_and_one_takes_over_from_the_other(program, caplog):
    async def scenario(postgres):
        url = postgres.database()
        async with AsyncExitStack() as first:
            _, leader = await first.enter_async_context(running(url))
            async with running(url) as (ledger, follower):

                async def iterate(solver):
                    return (await solver.answer("two-timescale")).estimate.iterate.tolist()

                async def alike():
                    return await iterate(follower) == reached

                async def moved():
                    return not await alike()

                async def warned():
                    return "warning" in json.loads((await follower.answer()).body)

                await send(ledger)
                reached = (await settled(leader, "two-timescale")).iterate.tolist()
                assert any(reached)
                await until(alike)
                await until(follower.history.points)
                assert not ledger.leads

                await first.aclose()
                await until(lambda: ledger.leads)
                assert (await settled(follower, "two-timescale")).iterate.tolist() == reached
                await send(ledger)
                await until(moved)

                assert not await warned()
                await asyncio.to_thread(postgres.stop)
                await until(warned)

    with Postgres(program("initdb", *FOLDERS)) as postgres:
        asyncio.run(scenario(postgres))
    assert caplog.text.count("algorithm1 misses") == 1


def test_the_copy_of_the_history_thins_out_with_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_REREAD_SECONDS", -1)

    async def scenario():
        async with Ledger.open(PROBLEM, str(tmp_path)) as ledger:
            copy = history.HistoryCopy(ledger)
            for second in range(1, 601):
                await copy.append(Point(second, "ok", [], 1, {"robust": {"value": paper.MEAN}}))
                if second % 20 == 0:
                    times = [point.time for point in await copy.points()]
                    stored = [time for time, _ in await ledger.history()]
                    assert times == sorted(set(times) | set(stored))
                    assert len(times) - len(stored) < 150

    asyncio.run(scenario())


def test_a_damaged_checkpoint_starts_afresh(tmp_path, caplog):
    async def scenario():
        async with Ledger.open(PROBLEM, str(tmp_path)) as ledger:
            await send(ledger)
            await ledger.save("two-timescale", b"not an archive", 0)
        async with running(tmp_path) as (_, solver):
            assert np.isfinite((await settled(solver, "two-timescale")).value).all()

    asyncio.run(scenario())
    assert "two-timescale is damaged" in caplog.text


def test_a_long_check_delays_neither_the_start_nor_the_stop(tmp_path, monkeypatch):
    ended = threading.Event()

    def endless(problem, cancelled, check=guarantee.check):
        while not cancelled():
            time.sleep(0.01)
        ended.set()
        return check(Problem([[1.0]], 0))

    monkeypatch.setattr(guarantee, "check", endless)

    async def scenario():
        async with running(tmp_path) as (_, solver):
            assert (await solver.answer()).estimate.status == "waiting"
        return solver

    assert asyncio.run(scenario()).certificate is None
    assert ended.is_set()


def test_a_point_is_read_back_from_the_bytes_that_stores_hold():
    dump = (
        b'{"status": "ok", "suspects": ["p7"], "measurements": 9, "arrays": '
        b'[["robust", "value"], ["robust", "low"], ["robust", "high"], ["l1", "value"]]}\n'
    ) + np.array([[1, 2], [0, np.nan], [3, np.nan], [10, 2.5]], "<f8").tobytes()
    point = Point.from_bytes(5.0, dump)
    assert (point.status, point.suspects, point.measurements) == ("ok", ["p7"], 9)
    assert point.estimates["l1"]["value"].tolist() == [10, 2.5]
    assert point.to_bytes() == dump
