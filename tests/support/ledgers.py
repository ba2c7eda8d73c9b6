"""Reading a `Ledger` in tests."""

import asyncio
import time


def column(ledger, field):
    """One field of the committed statistics, by sensor."""
    records = ledger.snapshot().statistics.records
    return dict(zip(ledger.problem.sensors, records[field].tolist(), strict=True))


def counts(ledger):
    return column(ledger, "count")


async def until(condition):
    """Lets the event loop run until the condition is true."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "still false after a minute"
        await asyncio.sleep(0.01)
