"""The asynchronous front of the store: measurements go in, receipts and snapshots come out.

    async with Ledger.open(problem, "truemean-state") as ledger:
        sensor = ledger.keyring.holder(token)
        receipt = await ledger.submit(sensor, values, run="a1", sequence=0)
        statistics = ledger.snapshot().statistics

The rules this module keeps:

- A receipt is given only after the commit, and a snapshot holds only what has been committed.
- One thread does all the writing. Whatever arrives during one commit shares the next.
- What other processes write (another server, `truemean tokens`) is seen within `POLL_SECONDS`.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from server_service import store, tokens
from server_service.clock import Clock
from server_service.store import Database, KeyReused, Overloaded, StoreUnavailable
from server_service.store.batch import MAX_KEY_LENGTH, Batch, Lane, Receipt, times_taken
from server_service.store.checkpoints import Checkpoints
from server_service.store.history import History
from server_service.store.incidents import Incidents
from server_service.store.mirror import Snapshot
from server_service.store.queues import FairQueue, Readings
from server_service.store.writer import Writer
from truemean.kinds.intake import as_of
from truemean.problem import Problem
from truemean.tracking.incidents import Incident

__all__ = [
    "MAX_KEY_LENGTH",
    "KeyReused",
    "Lane",
    "Ledger",
    "Overloaded",
    "Readings",
    "Receipt",
    "Snapshot",
    "StoreUnavailable",
]

POLL_SECONDS = 0.2

T = TypeVar("T")


class Ledger:
    """One server's hold on a state. Whatever touches the state may raise `StoreUnavailable`.

    Await the methods on the event loop. `snapshot`, `take_readings`, the properties and the
    attributes may be used from any thread.

    Attributes:
        problem: The problem being served.
        clock: The time by which readings are dated.
        keyring: Whom each token speaks for.
        on_commit: Called on the event loop with the seconds that each group commit took.
    """

    def __init__(self, problem: Problem, state: str, database: Database) -> None:
        """Use `Ledger.open`."""
        self._state, self._database = state, database
        self.clock = Clock()
        self._writer = Writer(database, problem, self.clock)
        self._incidents = Incidents(database)
        self._checkpoints = Checkpoints(database, problem)
        self._history = History(database, problem)
        self._thread = ThreadPoolExecutor(1, "truemean-writer")
        self._queue: FairQueue[asyncio.Future[Receipt]] = FairQueue()
        self._committing: asyncio.Task[None] | None = None
        self._closed = False
        self.problem, self.keyring = problem, self._writer.keyring
        self.on_commit: Callable[[float], None] = lambda seconds: None

    @classmethod
    @asynccontextmanager
    async def open(cls, problem: Problem, state: str) -> AsyncIterator[Self]:
        """Serve a folder or a postgresql:// URL. Leaving the block commits what is queued.

        Raises:
            InputError: The state is damaged, too new, out of reach, or another server's.
        """
        # Opening blocks the loop, which has nothing to serve yet. So it cannot be cancelled
        # halfway, with a thread left using a closed connection.
        with store.connect(state) as database:
            ledger = cls(problem, state, database)
            with ledger._thread:
                polling = asyncio.create_task(ledger._poll())
                try:
                    yield ledger
                finally:
                    ledger._closed = True
                    polling.cancel()
                    if ledger._committing:
                        await ledger._committing

    @property
    def leads(self) -> bool:
        """Whether this is the server to run the sequential estimators and keep the history.

        On PostgreSQL it can change at any time: on gaining it, `load` again.
        """
        return self._database.claimed

    @property
    def failure(self) -> str | None:
        """Why the state cannot be written to at present, or None if it can."""
        return self._writer.failure

    @property
    def version(self) -> int:
        """The `version` that a snapshot would have now. It costs nothing to read."""
        return self._writer.mirror.version

    @property
    def worked(self) -> float:
        """The seconds of processor time that commits have taken."""
        return self._writer.worked

    def submit(
        self,
        sensor: str,
        values: ArrayLike,
        *,
        ages: ArrayLike = (),
        run: str = "",
        sequence: int = 0,
        key: str = "",
        lane: Lane | None = None,
    ) -> asyncio.Future[Receipt]:
        """Queue a batch at once. Await the result for its receipt, which means it is on disk.

        Args:
            sensor: An authenticated sensor's name.
            values: Raw values. Invalid ones are refused one by one, and counted.
            ages: As in ingest.proto, like `run` and `sequence`.
            key: An idempotency key, in place of a run. A repeat is all duplicates.
            lane: Give one `Lane` to all batches that are submitted without awaiting the last.

        Raises:
            InputError: The batch is malformed, or (`KeyReused`) its key was another's.
            Overloaded: The sensor has too much waiting, or too many runs or keys.
            StoreUnavailable: The batch may not have been stored. With a run or key, resend it.
        """
        lane = lane or Lane()
        if lane.refusal:
            raise lane.refusal
        receipt: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        try:
            if self._closed:
                raise StoreUnavailable("The server is stopping.")
            row, numbers = self.problem.row(sensor), np.asarray(values, np.float64)
            times = times_taken(ages, numbers.size, self.clock.now())
            self._queue.put(Batch(row, sensor, numbers, times, run, sequence, key, lane), receipt)
        except Exception as refusal:
            # The batches before this one are sound, so the lane fails only from here on.
            lane.refusal = refusal
            raise
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_all())
        return receipt

    def snapshot(self) -> Snapshot:
        """A copy of all that has been committed, by this server and any other, as of now."""
        stored = self._writer.mirror.snapshot()
        return replace(stored, statistics=as_of(self.problem, stored.statistics, self.clock.now()))

    def take_readings(self) -> Readings:
        """The measurements that this server has committed since the last call, in order."""
        return self._writer.feed.take()

    async def save(self, name: str, state: bytes, epoch: int) -> None:
        """Keep an estimator's state, made from snapshots of this epoch, if this server leads."""
        await self._in_turn(self._checkpoints.save, name, state, epoch)

    async def load(self, name: str, epoch: int) -> bytes | None:
        """What was last saved, unless the problem or the epoch has changed since."""
        return await self._in_turn(self._checkpoints.load, name, epoch)

    async def append_history(self, time: float, point: bytes) -> None:
        """Add a point, if this server leads. Older ones thin out, to 1,344 at most."""
        await self._in_turn(self._history.append, time, point)

    async def history(self, since: float = 0.0) -> list[tuple[float, bytes]]:
        """Every (time, point) kept for the problem's unknowns after `since`, oldest first."""
        return await self._in_turn(self._history.read, since)

    async def record(self, incidents: Sequence[Incident]) -> None:
        """Add these incidents or bring them up to date, if this server leads."""
        await self._in_turn(self._incidents.write, incidents)

    async def incidents(
        self, since: float, until: float, sensor: str | None = None, most: int | None = None
    ) -> list[Incident]:
        """The latest incidents that overlap this period, oldest first."""
        return await self._in_turn(self._incidents.read, since, until, sensor, most)

    async def reset(self, sensor: str) -> None:
        """Forget one sensor's measurements, and start a new epoch."""
        self.problem.row(sensor)
        await self._in_turn(self._writer.reset, sensor)

    async def rotate(self, sensor: str) -> str:
        """Replace a sensor's token, and return the new one."""
        return await self._in_turn(self._writer.rotate, tokens.of_sensor(self.problem, sensor))

    async def rotate_host(self, host: str) -> str:
        """Replace a host's token, and return the new one."""
        return await self._in_turn(self._writer.rotate, tokens.of_host(self.problem, host))

    async def backup(self, folder: Path) -> Path:
        """Copy the state into a new SQLite state in `folder`, and return its one file."""

        def copy() -> Path:
            with store.connect(self._state, create=False) as source:
                return Path(store.copy(source, str(folder)))

        return await asyncio.to_thread(copy)

    def _in_turn(self, job: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, job, *arguments)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await self._in_turn(self._writer.look_around)

    async def _commit_all(self) -> None:
        try:
            while self._queue:
                await self._commit_group()
        finally:
            self._committing = None

    async def _commit_group(self) -> None:
        started = time.perf_counter()
        with self._queue.group() as group:
            outcomes = await self._in_turn(self._writer.commit, [batch for batch, _ in group])
        for (_, receipt), outcome in zip(group, outcomes, strict=True):
            if receipt.cancelled():
                continue
            if isinstance(outcome, Receipt):
                receipt.set_result(outcome)
            else:
                receipt.set_exception(outcome)
                receipt.exception()  # a stream that has ended need not collect it
        self.on_commit(time.perf_counter() - started)
