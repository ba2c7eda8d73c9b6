import asyncio

from worker_service import turns


def test_a_busy_sensor_goes_behind_all_that_wait(monkeypatch):
    monkeypatch.setattr(turns, "AT_ONCE", 2)
    order = []

    async def sensor(name):
        for _ in range(3):
            end = await turns.take_turn("server")
            order.append(name)
            await asyncio.sleep(0)
            end()
            end()

    async def fleet():
        await asyncio.gather(*map(sensor, range(10)))

    asyncio.run(fleet())
    assert order == [*range(10)] * 3


def test_a_turn_that_is_never_ended_lapses(monkeypatch):
    monkeypatch.setattr(turns, "AT_ONCE", 1)
    monkeypatch.setattr(turns, "_LONGEST_SECONDS", 0.01)

    async def both():
        await turns.take_turn("server")
        await asyncio.wait_for(turns.take_turn("server"), 60)

    asyncio.run(both())
