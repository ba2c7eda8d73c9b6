"""Keeps an iterative estimator going: the leading server steps and saves it, the others load it."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from server_service.ledger import Ledger, Readings
from server_service.solver.latest import Latest
from truemean.errors import InputError
from truemean.estimate import Estimate
from truemean.estimators.iterative import Iterative
from truemean.statistics import Statistics

# For each turn. Steps are plain Python, so every one of them is time taken from the ingest.
STEP_BUDGET = 1_000
SYNC_SECONDS = 0.4

T = TypeVar("T")

log = logging.getLogger(__name__)


class Sequential:
    """One iterative estimator, which is only ever touched on its `latest.thread`."""

    def __init__(
        self, kind: type[Iterative], ledger: Ledger, on_solve: Callable[[str, float], None]
    ) -> None:
        self.latest = Latest(kind.name, self._estimate, ledger, on_solve)
        self._kind, self._ledger = kind, ledger
        self._estimator = kind(ledger.problem)
        self._epoch = -1
        self._leading = self._unsaved = False
        self._synced = 0.0

    async def turn(self, readings: Readings, statistics: Statistics, epoch: int) -> None:
        """Take the steps that are due, or else catch up with the server that takes them."""
        leads = self._ledger.leads
        due = time.monotonic() - self._synced > SYNC_SECONDS
        if epoch != self._epoch or leads != self._leading or (due and not leads):
            await self.load(epoch)
        if not leads:
            return
        if await self._run(self._advance, readings, statistics):
            self._unsaved = True
            self.latest.invalidate()
        if due:
            await self.save()

    async def load(self, epoch: int) -> None:
        """Go on from the saved state, or start afresh if there is none for this epoch."""
        leads = self._ledger.leads
        await self._run(self._restore, await self._ledger.load(self._kind.name, epoch))
        self._epoch, self._leading, self._unsaved = epoch, leads, False
        self._synced = time.monotonic()
        self.latest.invalidate()

    async def save(self) -> None:
        """Keep the steps taken since the last save, if this server still leads."""
        self._synced = time.monotonic()
        if self._unsaved and self._ledger.leads:
            state = await self._run(self._estimator.to_bytes)
            await self._ledger.save(self._kind.name, state, self._epoch)
            self._unsaved = False

    async def _run(self, job: Callable[..., T], *arguments: object) -> T:
        return await asyncio.wrap_future(self.latest.thread.submit(job, *arguments))

    def _estimate(self, statistics: Statistics, now: float) -> Estimate:
        return self._estimator.estimate(statistics, now)

    def _advance(self, readings: Readings, statistics: Statistics) -> bool:
        before = self._estimator.steps
        self._estimator.advance(
            readings.rows, readings.values, statistics, self._ledger.clock.now(), STEP_BUDGET
        )
        return self._estimator.steps != before

    def _restore(self, state: bytes | None) -> None:
        kind, problem = self._kind, self._ledger.problem
        try:
            self._estimator = kind.from_bytes(problem, state) if state else kind(problem)
        except InputError as error:
            if self._ledger.leads:
                log.warning("%s It starts afresh.", error)
            self._estimator = kind(problem)
