"""The asynchronous front of the store: measurements go in, receipts and snapshots come out.

    async with Ledger.open(problem, "truemean-state") as ledger:
        sensor = ledger.keyring.holder(token)
        receipt = await ledger.submit(sensor, values, run="a1", sequence=0)
        statistics = ledger.snapshot().statistics

The rules this module keeps:

- A ledger has one problem for life. A reload makes a new ledger on the same connections, and the
  old one's snapshots stand still, so whatever is being computed from them stays consistent.
- A snapshot holds only what has been committed.
- Writes go through the `Committer`. Reads have a connection of their own, and wait for no write.
"""

import asyncio
import dataclasses
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from server_service import committer, store, tokens
from server_service.clock import Clock
from server_service.committer import Committer, Written
from server_service.outbox import Outbox
from server_service.store import (
    Database,
    KeyReused,
    Overloaded,
    StateError,
    StoreUnavailable,
    actions,
    changes,
    incidents,
    mutes,
    served,
)
from server_service.store.actions import Action
from server_service.store.batch import MAX_KEY_LENGTH, Batch, BatchChain, Receipt, times_taken
from server_service.store.checkpoints import Checkpoints
from server_service.store.history import History
from server_service.store.mirror import Snapshot
from server_service.store.mutes import Mute
from server_service.store.outline import Changes, Outline
from server_service.store.queues import Readings
from server_service.store.threads import StoreThread
from server_service.writer import Writer
from truemean.errors import InputError
from truemean.kinds.intake import as_of
from truemean.problem import Problem
from truemean.tracking.incidents import Incident

__all__ = [
    "MAX_KEY_LENGTH",
    "BatchChain",
    "KeyReused",
    "Ledger",
    "Overloaded",
    "Readings",
    "Receipt",
    "Snapshot",
    "StoreUnavailable",
]

T = TypeVar("T")


class Ledger:
    """One server's hold on a state. Whatever touches the state may raise `StoreUnavailable`.

    Await the methods on the event loop. `snapshot`, `take_readings`, the properties and the
    attributes may be used from any thread.

    Attributes:
        problem: The problem being served.
        clock: The time by which readings are dated.
        keyring: Whom each token speaks for.
        committer: The line of writes, and how it is doing.
        outbox: The events that wait for the webhook.
    """

    def __init__(
        self, state: str, writer: Writer, writing: Committer, reading: StoreThread, notify: bool
    ) -> None:
        """Use `Ledger.open`."""
        self._state, self._writer, self._reading = state, writer, reading
        self.problem, self.clock, self.keyring = writer.problem, writer.clock, writer.keyring
        self.committer, self._database = writing, writing.database
        self.outbox = Outbox(writing, reading, self.clock, notify)
        self._checkpoints, self._history = Checkpoints(self.problem), History(self.problem)

    @classmethod
    @asynccontextmanager
    async def open(
        cls,
        problem: Problem,
        state: str,
        source: str = "",
        *,
        replace: bool = False,
        notify: bool = False,
    ) -> AsyncIterator[Self]:
        """Serve a folder or a postgresql:// URL. Leaving the block commits what is queued.

        Args:
            source: The file that the problem was read from.
            replace: Take the state over, even if it seems to be another problem's.
            notify: Whether incidents are to be queued for a webhook.

        Raises:
            InputError: The state is damaged, too new, out of reach, another server's or another
                problem's.
        """
        async with AsyncExitStack() as stack:
            # Opening blocks the loop, which has nothing to serve yet.
            enter, database = stack.enter_async_context, store.connect(state)
            thread = await enter(StoreThread(database, "truemean-writer"))
            writer = _first_writer(database, problem, source, replace)
            reading = await enter(StoreThread(database.another(), "truemean-reader"))
            yield cls(state, writer, await enter(Committer(thread, writer)), reading, notify)

    @property
    def leads(self) -> bool:
        """Whether this is the server to run the sequential estimators and keep the history.

        On PostgreSQL it can change at any time: on gaining it, `load` again.
        """
        return self._database.claimed

    @property
    def failure(self) -> str | None:
        """Why the state cannot be written to at present, or None if it can."""
        return self.committer.failure

    @property
    def version(self) -> int:
        """The `version` that a snapshot would have now. It costs nothing to read."""
        return self._writer.mirror.version

    @property
    def reloads(self) -> int:
        """Changes whenever a server asks all to read their files again."""
        return self._writer.reloads

    @property
    def behind(self) -> bool:
        """Whether another server has since given the state a problem that differs from this."""
        # A reload that was given up on for taking too long may yet have replaced the writer.
        return self._writer.behind or self.committer.writer is not self._writer

    def submit(
        self,
        sensor: str,
        values: ArrayLike,
        *,
        ages: ArrayLike = (),
        run: str = "",
        sequence: int = 0,
        key: str = "",
        chain: BatchChain | None = None,
    ) -> asyncio.Future[Receipt]:
        """Queue a batch at once. Await the result for its receipt, which means it is on disk.

        Args:
            sensor: An authenticated sensor's name.
            values: Raw values. Invalid ones are refused one by one, and counted.
            ages: As in ingest.proto, like `run` and `sequence`.
            key: An idempotency key, in place of a run. A repeat is all duplicates.
            chain: Give the same one to all batches that are submitted without awaiting the last.

        Raises:
            InputError: The batch is malformed, or (`KeyReused`) its key was another's.
            Overloaded: The sensor has too much waiting, or too many runs or keys.
            StoreUnavailable: The batch may not have been stored. With a run or key, resend it.
        """
        chain = chain or BatchChain()
        if chain.refusal:
            raise chain.refusal
        try:
            self.problem.row(sensor)
            numbers = np.asarray(values, np.float64)
            times = times_taken(ages, numbers.size, self.clock.now())
            return self.committer.submit(Batch(sensor, numbers, times, run, sequence, key, chain))
        except Exception as refusal:
            # The batches before this one are sound, so the chain fails only from here on.
            chain.refusal = refusal
            raise

    def snapshot(self) -> Snapshot:
        """A copy of all that has been committed, by this server and any other, as of now."""
        now = self.clock.now()
        stored = self._writer.mirror.snapshot(now)
        return dataclasses.replace(stored, statistics=as_of(self.problem, stored.statistics, now))

    def take_readings(self) -> Readings:
        """The measurements that this server has committed since the last call, in order."""
        return self._writer.feed.take()

    def mutes(self) -> list[Mute]:
        """Those in force, oldest first."""
        return self._writer.mirror.mutes.active(self.clock.now())

    # What the solver keeps. Only the leading server's writes take effect.

    async def save(self, name: str, state: bytes, epoch: int) -> None:
        """Keep an estimator's state, made from snapshots of this epoch."""
        await self._keep("checkpoints", self._checkpoints.save, name, state, epoch)

    async def load(self, name: str, epoch: int) -> bytes | None:
        """What was last saved, unless the problem or the epoch has changed since."""
        return await self._read(self._checkpoints.load, name, epoch)

    async def append_history(self, time: float, point: bytes) -> None:
        """Add a point. Older ones thin out, to 1,344 at most."""
        await self._keep("history", self._history.append, time, point)

    async def history(self, since: float = 0.0) -> list[tuple[float, bytes]]:
        """Every (time, point) kept for the problem's unknowns after `since`, oldest first."""
        return await self._read(self._history.read, since)

    async def record(self, found: Sequence[Incident]) -> bool:
        """Add these incidents or bring them up to date. Returns whether this server led."""
        now, notify = self.clock.now(), self.outbox.wanted
        return await self._keep("incidents", incidents.write, found, now, notify)

    async def incidents(
        self, since: float, until: float, sensor: str | None = None, most: int | None = None
    ) -> list[Incident]:
        """The latest incidents that overlap this period, oldest first."""
        return await self._read(incidents.read, since, until, sensor, most)

    # What an operator does. Each is recorded, and holds on every server by the time it returns.

    async def reset(self, sensor: str) -> None:
        """Forget one sensor's measurements, and start a new epoch."""
        self.problem.row(sensor)
        await self._act(changes.reset, sensor, self.clock.now())

    async def mute(self, sensor: str, reason: str, until: float) -> Mute:
        """Leave a sensor out from now until then."""
        if self.problem.is_law[self.problem.row(sensor)]:
            raise InputError(f"{sensor!r} is a law, not a sensor, so it cannot be muted.")
        return await self._act(mutes.begin, sensor, reason, self.clock.now(), until)

    async def unmute(self, sensor: str) -> None:
        """End a sensor's mute, if it has one."""
        await self._act(mutes.end, sensor, self.clock.now())

    async def rotate(self, sensor: str, overlap: float = 0.0) -> str:
        """Replace a sensor's token, and return the new one. See `tokens.install`."""
        return await self._rotate(tokens.of_sensor(self.problem, sensor), overlap)

    async def rotate_host(self, host: str, overlap: float = 0.0) -> str:
        """Replace a host's token, likewise."""
        return await self._rotate(tokens.of_host(self.problem, host), overlap)

    async def revoke(self, holder: str) -> None:
        """End the overlap of a holder's earlier tokens."""
        await self._act(tokens.revoke, [holder], self.clock.now())

    async def backup(self, folder: Path) -> Path:
        """Copy the state into a new SQLite state in `folder`, and return its one file."""

        def copy() -> Path:
            with store.connect(self._state, create=False) as source:
                return Path(store.copy(source, str(folder)))

        def note(database: Database) -> None:
            with database.writing():
                actions.record(database, self.clock.now(), "backup", "Downloaded over HTTP.")

        path = await asyncio.to_thread(copy)
        with suppress(StoreUnavailable):  # a backup is most wanted when the disk is full
            await self._keep("actions", self._then_catch_up, note)
        return path

    async def actions(self, since: float, until: float) -> list[Action]:
        """Those of a period, oldest first."""
        return await self._read(actions.between, since, until)

    async def reload(self, problem: Problem, source: str = "") -> tuple[Self, Changes]:
        """Make this the state's problem, and ask the other servers to read their files again.

        Returns the ledger to use from now on, which is this one if the problem is the same.
        """
        outline = await asyncio.to_thread(Outline.of, problem, source)

        def adopt() -> tuple[Writer, Changes]:
            changed = changes.adopt(self._database, outline, self.clock.now(), reload=True)
            return self._switch(problem, outline), changed

        writer, changed = await self.committer.run(adopt)
        return self._with(writer), changed

    async def follow(self, problem: Problem) -> Self | None:
        """The ledger for this problem, if it is the state's, as after another server's reload."""
        outline = await asyncio.to_thread(Outline.of, problem)

        def switch() -> Writer | None:
            with self._database.reading():
                present = served.read(self._database)
            wanted = present and present.outline == outline
            return self._switch(problem, outline) if wanted else None

        writer = await self.committer.run(switch)
        return self._with(writer) if writer else None

    def _switch(self, problem: Problem, outline: Outline) -> Writer:
        """On the writing thread, so that each batch is committed under one problem or the other."""
        old = self.committer.writer
        if outline == old.outline:
            old.catch_up()
        else:
            writer = Writer(self._database, problem, outline, self.clock, old.last_action)
            self.committer.writer = writer
        return self.committer.writer

    def _with(self, writer: Writer) -> Self:
        if writer is self._writer:
            return self
        return type(self)(self._state, writer, self.committer, self._reading, self.outbox.wanted)

    async def _rotate(self, holder: str, overlap: float) -> str:
        token = tokens.new_token()
        await self._act(tokens.install, {holder: token}, self.clock.now(), overlap)
        return token

    async def _read(self, job: Callable[..., T], *arguments: object) -> T:
        return await self._reading.run(job, self._reading.database, *arguments)

    async def _keep(self, what: Written, job: Callable[..., T], *arguments: object) -> T:
        return await self.committer.keep(what, job, self._database, *arguments)

    async def _act(self, job: Callable[..., T], *arguments: object) -> T:
        done: T = await self.committer.run(self._then_catch_up, self._database, job, *arguments)
        if self._database.shared:
            await asyncio.sleep(2 * committer.POLL_SECONDS)
        return done

    def _then_catch_up(self, database: Database, job: Callable[..., T], *arguments: object) -> T:
        done = job(database, *arguments)
        self.committer.writer.catch_up()
        return done


def _first_writer(database: Database, problem: Problem, source: str, replace: bool) -> Writer:
    if not (database.claim() or database.shared):
        raise StateError(
            f"Another truemean server is using {database.name}."
            " Stop it, or give this one a --state of its own."
        )
    outline, clock = Outline.of(problem, source), Clock()
    with database.reading():
        last_action = actions.latest(database)
    changes.adopt(database, outline, clock.now(), replace=replace)
    return Writer(database, problem, outline, clock, last_action)
