"""Reads the problem and the certificates again: when asked, or after another replica has.

The rules this module keeps:

- Every file is read and checked before anything is replaced. A refused reload changes nothing.
- Only a reload that was asked of this server changes the state's problem. A replica that follows
  takes its own files only if they say the same, so two replicas never undo each other.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from server_service import committer
from server_service.editions import Editions
from server_service.gate import Gate
from server_service.ledger import Ledger
from server_service.metrics import Metrics
from server_service.network import Certificates, Identity
from server_service.sources import Loaded, Sources
from server_service.store.outline import Changes
from truemean.errors import InputError

RETRY_SECONDS = 2.0  # between looks at files that do not yet match the state's problem
_REST = 10  # or so many times as long as a look takes, if that is longer

log = logging.getLogger(__name__)


class Reloader:
    """Hands each new problem to the gate and the editions, and new certificates to the ports."""

    def __init__(
        self,
        sources: Sources,
        certificates: Certificates | None,
        gate: Gate,
        editions: Editions,
        metrics: Metrics,
    ) -> None:
        self._sources, self._certificates = sources, certificates
        self._gate, self._editions, self._metrics = gate, editions, metrics
        self._turn = asyncio.Lock()
        self._followed, self._retry_at = gate.ledger.reloads, 0.0

    @asynccontextmanager
    async def watching(self, asked: asyncio.Event) -> AsyncIterator[None]:
        """While the block runs, reload whenever the event is set, and follow the other replicas."""
        task = asyncio.create_task(self._watch(asked))
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])

    async def reload(self) -> Changes:
        """Make this server's files the state's problem.

        Raises:
            InputError: A file is bad, or the state cannot be written to.
        """
        async with self._turn:
            try:
                loaded, identity = await asyncio.to_thread(self._read)
                ledger, changes = await self._gate.ledger.reload(loaded.problem, self._sources.name)
            except InputError as error:
                self._metrics.reload_refused.set(1)
                log.error("The reload was refused, and the old problem stays. %s", error)
                raise
            self._followed = ledger.reloads
            await self._take(ledger, loaded, identity)
            return changes

    async def _watch(self, asked: asyncio.Event) -> None:
        while True:
            await asyncio.sleep(committer.POLL_SECONDS / 2)
            try:
                if asked.is_set():
                    asked.clear()
                    with suppress(InputError):  # it has been logged
                        await self.reload()
                await self._follow_if_due()
            except Exception:
                self._metrics.reload_refused.set(1)
                log.exception("The reload failed.")

    async def _follow_if_due(self) -> None:
        async with self._turn:
            ledger, began = self._gate.ledger, time.monotonic()
            news, self._followed = ledger.reloads != self._followed, ledger.reloads
            if not (news or (ledger.behind and began >= self._retry_at)):
                return
            try:
                hindrance = await self._follow()
            finally:
                took = time.monotonic() - began
                self._retry_at = began + max(RETRY_SECONDS, _REST * took)
            if hindrance is None:
                log.info("This server has reloaded its files, as another did.")
            elif news:
                log.warning(
                    "Another server has reloaded, and this one cannot follow. %s", hindrance
                )

    async def _follow(self) -> str | None:
        """Returns what is in the way, if anything is."""
        try:
            loaded, identity = await asyncio.to_thread(self._read)
            ledger = await self._gate.ledger.follow(loaded.problem)
        except InputError as error:
            self._metrics.reload_refused.set(1)
            return str(error)
        if ledger is None:
            return f"Its {self._sources.problem} or its flags differ. It follows once they match."
        await self._take(ledger, loaded, identity)
        return None

    def _read(self) -> tuple[Loaded, Identity | None]:
        return self._sources.load(), self._certificates.files.load() if self._certificates else None

    async def _take(self, ledger: Ledger, loaded: Loaded, identity: Identity | None) -> None:
        self._gate.ledger = ledger
        if self._certificates and identity:
            self._certificates.present = identity
        await self._editions.publish(ledger, loaded.truth)
        self._metrics.reload_refused.set(0)
