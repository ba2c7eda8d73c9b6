"""Runs a connection's blocking work on a thread of its own, and never waits for it without end."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, Self, TypeVar

from server_service.store.database import Database
from server_service.store.errors import Stalled

STALL_SECONDS = 5.0  # far above a healthy sync, and within the 10 s that Docker allows for a stop

T = TypeVar("T")


class StoreThread:
    """Does jobs on one connection, in order. Leaving its block closes the connection."""

    def __init__(self, database: Database, name: str) -> None:
        self.database = database
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], object]] | None] = SimpleQueue()
        # Not an executor, whose threads the interpreter awaits at exit, even on a disk that hangs.
        threading.Thread(target=self._work, name=name, daemon=True).start()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            with suppress(Stalled):
                await self.run(self.database.close)
        finally:
            self._jobs.put(None)

    async def run(self, job: Callable[..., T], *arguments: object) -> T:
        """The job's result.

        Raises:
            Stalled: The database has left a statement unanswered for `STALL_SECONDS`. A job that
                had begun may yet take effect; one that had not is dropped.
        """
        self._patience()
        future: Future[T] = Future()
        result = asyncio.wrap_future(future)
        self._jobs.put((future, partial(job, *arguments)))
        try:
            while not result.done():
                await asyncio.wait([result], timeout=self._patience())
            return result.result()
        finally:
            result.cancel()

    def _patience(self) -> float:
        if (left := STALL_SECONDS - self.database.waited) <= 0:
            raise Stalled(self.database.name, STALL_SECONDS)
        return left

    def _work(self) -> None:
        while item := self._jobs.get():
            _do(*item)
            del item  # or the last batches would stay in memory
        self.database.close()


def _do(future: Future[T], job: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)
