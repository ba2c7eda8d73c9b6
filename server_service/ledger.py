"""The asynchronous front of the store: measurements go in, receipts and snapshots come out.

    async with Ledger.open(problem, "truemean-state") as ledger:
        sensor = ledger.keyring.sensor(token)
        receipt = await ledger.submit(sensor, values, run="a1", sequence=0)
        statistics = ledger.snapshot().statistics

The rules this module keeps:

- A receipt is given only after the commit, and a snapshot holds only what has been committed.
- One thread does all the writing. Whatever arrives during one commit shares the next.
- What other processes write (another server, `truemean tokens`) is seen within `POLL_SECONDS`.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from server_service import store, tokens
from server_service.store import Database, KeyReused, Overloaded, StateError, StoreUnavailable
from server_service.store.batch import Batch, Lane, Receipt
from server_service.store.checkpoints import Checkpoints
from server_service.store.commit import commit
from server_service.store.history import History
from server_service.store.mirror import Mirror, Snapshot
from server_service.store.queues import FairQueue, Feed, Readings
from server_service.store.series import Series, reset
from truemean.arrays import Vector
from truemean.errors import InputError, listing
from truemean.problem import Problem

__all__ = [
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
MAX_VALUES = 65_536
MAX_RUN_BYTES = 64
MAX_KEY_LENGTH = 255

_MAX_SEQUENCE = 2**63 - 1
_MAX_AGE = 1e10  # three centuries

T = TypeVar("T")

log = logging.getLogger(__name__)


class Ledger:
    """One server's hold on a state. Whatever touches the state may raise `StoreUnavailable`.

    `snapshot`, `take_readings` and the attributes may be used from any thread, and the rest only
    on the event loop.

    Attributes:
        problem: The problem being served.
        keyring: Whom each token speaks for.
        leads: Whether this server is the one to run the sequential estimators and keep the
            history. On PostgreSQL it can change at any time: on gaining it, `load` again.
        failure: Why the state cannot be written to at present, or None if it can.
        on_commit: Called on the event loop with the seconds that each group commit took.
    """

    def __init__(self, problem: Problem, state: str, database: Database) -> None:
        """Use `Ledger.open`."""
        self.problem = problem
        self.keyring = tokens.Keyring(problem.sensors)
        self.leads = False
        self.failure: str | None = None
        self.on_commit: Callable[[float], None] = lambda seconds: None
        self._state, self._database = state, database
        self._series = Series(database, problem)
        self._checkpoints = Checkpoints(database, problem)
        self._history = History(database, problem)
        self._mirror, self._feed = Mirror(problem), Feed()
        self._queue: FairQueue[asyncio.Future[Receipt]] = FairQueue()
        self._writer = ThreadPoolExecutor(1, "truemean-writer")
        self._committing: asyncio.Task[None] | None = None
        self._closed = False

    @classmethod
    @asynccontextmanager
    async def open(cls, problem: Problem, state: str) -> AsyncIterator[Self]:
        """Serve a folder or a postgresql:// URL. Leaving the block commits what is queued.

        Raises:
            InputError: The state is damaged, too new, out of reach, or another server's.
        """
        with await asyncio.to_thread(store.connect, state) as database:
            ledger = cls(problem, state, database)
            with ledger._writer:
                await ledger._write(ledger._start)
                polling = asyncio.create_task(ledger._poll())
                try:
                    yield ledger
                finally:
                    ledger._closed = True
                    polling.cancel()
                    if ledger._committing:
                        await ledger._committing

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
        receipt: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        if lane.refusal:
            raise lane.refusal
        try:
            if self._closed:
                raise StoreUnavailable("The server is stopping.")
            numbers = np.asarray(values, np.float64)
            _check(numbers, run, sequence, key)
            times = _times(np.asarray(ages, np.float64), len(numbers), time.time())
            row = self.problem.row(sensor)
            self._queue.put(Batch(row, sensor, numbers, times, run, sequence, key, lane), receipt)
        except Exception as refusal:
            # The batches before this one are sound, so the lane fails only from here on.
            lane.refusal = refusal
            raise
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_all())
        return receipt

    @property
    def version(self) -> int:
        """The `version` that a snapshot would have now. It costs nothing to read."""
        return self._mirror.version

    def snapshot(self) -> Snapshot:
        """A copy of all that has been committed, by this server and by any other."""
        return self._mirror.snapshot()

    def take_readings(self) -> Readings:
        """The measurements that this server has committed since the last call, in order."""
        return self._feed.take()

    async def save(self, name: str, state: bytes, epoch: int) -> None:
        """Keep an estimator's state, as computed from snapshots of this epoch."""
        await self._write(self._checkpoints.save, name, state, epoch)

    async def load(self, name: str, epoch: int) -> bytes | None:
        """What was last saved, unless the problem or the epoch has changed since."""
        return await self._write(self._checkpoints.load, name, epoch)

    async def append_history(self, time: float, point: bytes) -> None:
        """Add a point. Older points thin out, so that 1,344 are kept at most."""
        await self._write(self._history.append, time, point)

    async def history(self) -> list[tuple[float, bytes]]:
        """Every (time, point) kept for the problem's unknowns, oldest first."""
        return await self._write(self._history.read)

    async def reset(self, sensor: str) -> None:
        """Forget one sensor's measurements, and start a new epoch."""
        self.problem.row(sensor)
        await self._write(reset, self._database, sensor)
        await self._write(self._catch_up)

    async def rotate(self, sensor: str) -> str:
        """Replace a sensor's token, and return the new one."""
        self.problem.row(sensor)
        token = tokens.new_token()
        await self._write(tokens.install, self._database, {sensor: token})
        await self._write(self._catch_up)
        return token

    async def backup(self, folder: Path) -> Path:
        """Copy the state into a new SQLite state in `folder`, and return its one file."""

        def copy() -> Path:
            with store.connect(self._state) as source, store.connect(str(folder)) as target:
                store.copy(source, target)
                return Path(target.name)

        return await asyncio.to_thread(copy)

    def _write(self, job: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._writer, job, *arguments)

    def _start(self) -> None:
        self.leads = self._database.claim()
        if not (self.leads or self._database.shared):
            raise StateError(
                f"Another truemean server is using {self._database.name}."
                " Stop it, or give this one a --state of its own."
            )
        with self._database.writing():
            changed = self._series.register()
            self._mirror.update(self._series.newer_than(self._mirror.versions))
        if changed:
            log.warning(
                "The rows of %s have changed, so they start afresh. Their old measurements are"
                " kept, and return if the rows are changed back.",
                listing(changed),
            )
        tokens.issue(self._database, [tokens.ADMIN, *self.problem.sensors])
        self._catch_up()

    def _catch_up(self) -> None:
        with self._database.reading():
            self.keyring.refresh(self._database)
            self._mirror.update(self._series.newer_than(self._mirror.versions))

    def _look_around(self, probe: bool) -> None:
        self.leads = self._database.claim()
        if self._database.changed_elsewhere() or probe:
            self._catch_up()
        if probe:  # a server that is thought unwell gets no batches to prove otherwise
            self._checkpoints.save("", np.random.default_rng().bytes(8), 0)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            probe = self.failure is not None
            try:
                await self._write(self._look_around, probe)
            except StateError as error:
                self.leads = not self._database.shared
                self._report(str(error))
            else:
                if probe:
                    self._report(None)

    async def _commit_all(self) -> None:
        while self._queue:
            with self._queue.group() as group:
                started = time.perf_counter()
                outcomes = await self._write(self._commit, [batch for batch, _ in group])
            for (_, receipt), outcome in zip(group, outcomes, strict=True):
                if receipt.cancelled():
                    continue
                if isinstance(outcome, Receipt):
                    receipt.set_result(outcome)
                else:
                    receipt.set_exception(outcome)
                    receipt.exception()  # a stream that has ended need not collect it
            self.on_commit(time.perf_counter() - started)
        self._committing = None

    def _commit(self, batches: list[Batch]) -> list[Receipt | Exception]:
        try:
            done = commit(self._database, self._series, self.problem, batches, time.time())
        except Exception as error:
            if not isinstance(error, StateError):
                log.exception("A commit failed.")
            self._report(str(error))
            # The cause names paths and hosts, which are the operator's business.
            failure = StoreUnavailable("The server cannot store measurements now. Retry later.")
            for batch in batches:
                batch.lane.failure = failure
            return [failure] * len(batches)
        if done.written:
            self._mirror.update(done.written)
            self._feed.put(done.rows, done.values)
        return done.outcomes

    def _report(self, failure: str | None) -> None:
        if failure and not self.failure:
            log.error("%s Measurements are refused until this is mended.", failure)
        elif self.failure and not failure:
            log.warning("%s can be written to again.", self._database.name)
        self.failure = failure


def _check(values: Vector, run: str, sequence: int, key: str) -> None:
    if values.ndim != 1 or len(values) > MAX_VALUES:
        raise InputError(
            f"A batch is a list of at most {MAX_VALUES:,} values, not {values.size:,}."
        )
    if len(run.encode()) > MAX_RUN_BYTES:
        raise InputError(f"A run's name may have at most {MAX_RUN_BYTES} bytes.")
    if not 0 <= sequence <= _MAX_SEQUENCE - len(values):
        raise InputError("Sequence numbers must stay below 2**63.")
    if len(key) > MAX_KEY_LENGTH:
        raise InputError(f"An idempotency key may have at most {MAX_KEY_LENGTH} characters.")
    if run and key:
        raise InputError("A batch has a run or an idempotency key, not both.")


def _times(ages: Vector, count: int, now: float) -> Vector:
    if ages.ndim > 1 or ages.size not in (0, 1, count):
        raise InputError(f"There are {ages.size} ages for {count} values: give one each, or one.")
    if ages.size <= 1:
        age = ages.item() if ages.size else 0.0
        if age == age:
            return np.full(count, now - min(max(age, 0.0), _MAX_AGE))
    elif not np.isnan(ages).any():
        return now - ages.clip(0.0, _MAX_AGE)
    raise InputError("An age is not a number.")
