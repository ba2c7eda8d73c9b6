"""The ledger's front for the events that wait for the webhook."""

from collections.abc import Sequence

from server_service.clock import Clock
from server_service.committer import Committer
from server_service.store import notices
from server_service.store.notices import Due, Event
from server_service.store.threads import StoreThread


class Outbox:
    """Each method is that of `store/notices.py`.

    Attributes:
        wanted: Whether this server has a webhook. Without one, it queues no incident.
    """

    def __init__(
        self, writing: Committer, reading: StoreThread, clock: Clock, wanted: bool
    ) -> None:
        self._writing, self._reading, self._clock, self.wanted = writing, reading, clock, wanted

    async def add_status(self, subject: str, event: Event) -> bool:
        database, now = self._writing.database, self._clock.now()
        return await self._writing.keep(
            "notices", notices.add_status, database, subject, event, now
        )

    async def mark_sent(self, serials: Sequence[int]) -> None:
        await self._writing.keep("notices", notices.mark_sent, self._writing.database, serials)

    async def due(self) -> Due | None:
        return await self._reading.run(notices.due, self._reading.database, self._clock.now())

    async def waiting(self) -> int:
        return await self._reading.run(notices.waiting, self._reading.database)
