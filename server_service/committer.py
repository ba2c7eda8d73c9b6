"""The one line of writes to the state, which outlasts every reload of the problem.

The rules this module keeps:

- A receipt is given only after the commit.
- One thread does all the writing. Whatever arrives during one commit shares the next.
- What other processes write (another server, `truemean tokens`) is seen within `POLL_SECONDS`.
- A failure of the store is logged once, and stands until a write of our own has gone through.
"""

import asyncio
import logging
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal, Self, TypeAlias, TypeVar

from server_service.store import StateError, StoreUnavailable
from server_service.store.batch import Batch, Receipt
from server_service.store.errors import Stalled
from server_service.store.queues import FairQueue
from server_service.store.threads import StoreThread
from server_service.writer import Writer

POLL_SECONDS = 0.2

_PROBE_BYTES = 16_384  # more than a small commit writes

Written: TypeAlias = Literal[
    "measurements", "checkpoints", "history", "incidents", "actions", "notices"
]
T = TypeVar("T")

log = logging.getLogger(__name__)


class Committer:
    """Polls while its block runs. Leaving the block commits what is queued.

    Attributes:
        writer: That of the problem being served. Replace it on the writing thread.
        failure: Why the state cannot be written to at present, or None if it can.
        open_since: When, by the monotonic clock, readings could last begin to come in again.
        failed_writes: How many writes have failed, by what they were of.
        worked: The seconds of processor time that commits have taken.
        on_commit: Called on the event loop with the seconds that each group commit took.
    """

    def __init__(self, thread: StoreThread, writer: Writer) -> None:
        self.writer, self.database = writer, thread.database
        self.failure: str | None = None
        # A state with no readings has missed none.
        self.open_since = time.monotonic() if writer.mirror.newest > -math.inf else -math.inf
        self.failed_writes: Counter[Written] = Counter()
        self.worked = 0.0
        self.on_commit: Callable[[float], None] = lambda seconds: None
        self._thread = thread
        self._queue: FairQueue[asyncio.Future[Receipt]] = FairQueue()
        self._committing: asyncio.Task[None] | None = None
        self._failing: set[str] = set()
        self._stalled = self._closed = False

    async def __aenter__(self) -> Self:
        self._polling = asyncio.create_task(self._poll())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closed = True
        self._polling.cancel()
        if self._committing:
            await self._committing

    def submit(self, batch: Batch) -> asyncio.Future[Receipt]:
        """Queue a batch at once. The result is its receipt."""
        if self._closed:
            raise StoreUnavailable("The server is stopping.")
        receipt: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._queue.put(batch, receipt)
        if self._committing is None:
            self._committing = asyncio.create_task(self._commit_all())
        return receipt

    async def run(self, job: Callable[..., T], *arguments: object) -> T:
        """Do a job on the writing thread, between two commits."""
        if self._stalled:  # each attempt would leave one more session waiting in the database
            raise StoreUnavailable(self.failure)
        try:
            return await self._thread.run(job, *arguments)
        except Stalled as error:
            self._fail(error)
            raise

    async def keep(self, what: Written, job: Callable[..., T], *arguments: object) -> T:
        """`run`, for a write that no caller hears of. So its failure is logged and counted."""
        try:
            done = await self.run(job, *arguments)
        except StateError as error:
            self.failed_writes[what] += 1
            if what not in self._failing:
                self._failing.add(what)
                log.error("The %s could not be written. %s", what, error)
            raise
        if what in self._failing:
            self._failing.remove(what)
            log.warning("The %s can be written again.", what)
        return done

    async def _commit_all(self) -> None:
        try:
            while self._queue:
                await self._commit_group()
        finally:
            self._committing = None

    async def _commit_group(self) -> None:
        started = time.perf_counter()
        with self._queue.group() as group:
            outcomes = await self._outcomes([batch for batch, _ in group])
        for (_, receipt), outcome in zip(group, outcomes, strict=True):
            if receipt.cancelled():
                continue
            if isinstance(outcome, Receipt):
                receipt.set_result(outcome)
            else:
                receipt.set_exception(outcome)
                receipt.exception()  # a stream that has ended need not collect it
        self.on_commit(time.perf_counter() - started)

    async def _outcomes(self, batches: Sequence[Batch]) -> list[Receipt | Exception]:
        try:
            return await self.run(self._commit, batches)
        except Exception as error:
            self._fail(error)
        self.failed_writes["measurements"] += 1
        # The cause names paths and hosts, which are the operator's business.
        failure = StoreUnavailable("The server cannot store measurements now. Retry later.")
        for batch in batches:
            batch.chain.failure = failure
        return [failure] * len(batches)

    def _commit(self, batches: Sequence[Batch]) -> list[Receipt | Exception]:
        began = time.thread_time()
        outcomes = self.writer.commit(batches)
        self.worked += time.thread_time() - began
        return outcomes

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self._thread.run(lambda: self.writer.look_around())
                if self.failure:
                    await self._thread.run(self._probe)
                    self.open_since, self.failure, self._stalled = time.monotonic(), None, False
                    log.warning("%s can be written to again.", self.database.name)
            except Exception as error:
                self._fail(error)

    def _probe(self) -> None:
        """Write something, since a server that is thought unwell gets no batches to try."""
        with self.database.writing():
            self.database.put("checkpoints", [("", b"", os.urandom(_PROBE_BYTES), 0)])
        self.writer.catch_up()  # a commit that seemed to fail may have gone through

    def _fail(self, error: Exception) -> None:
        if not self.failure:
            unexpected = None if isinstance(error, StateError) else error
            log.error("%s Measurements are refused meanwhile.", error, exc_info=unexpected)
        self.failure = str(error) or repr(error)
        self._stalled |= isinstance(error, Stalled)
