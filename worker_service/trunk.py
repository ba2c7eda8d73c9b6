"""Carries the outboxes of many sensors that share a token, in one call at a time.

A message costs both ends far more than a reading does, so each call joins a batch from every sensor
that has any. Whatever concerns one sensor alone, such as a refusal, is left to its own `Link`.
"""

import asyncio
from collections import deque
from contextlib import suppress
from functools import partial

import grpc
import numpy as np
from grpc.aio import AioRpcError

from truemean.v1 import MAX_JOINED_BATCHES
from truemean.v1.ingest_pb2 import Ack, Acks
from worker_service import clock, refusals, wire
from worker_service.dialling import Dialler
from worker_service.errors import SensorError
from worker_service.link import ACK_SECONDS, CONNECT_SECONDS, Link
from worker_service.pacing import BatchSize

_FIRST_CALL = 8 * MAX_JOINED_BATCHES  # values: enough to catch up even if a call takes seconds
# After a call that had room for all, the next waits so many times as long as it took, within these
# seconds. So a busy server gets fewer and fuller calls.
_REST, _GATHER_SECONDS = 5, (0.05, 4.0)


class Trunk:
    """Give the same one to the sensors that have the same servers, TLS settings and token."""

    def __init__(self) -> None:
        self._line: _Line | None = None

    async def carry(self, link: Link) -> None:
        """Deliver for a link until it has to go on by itself."""
        if not (line := self._line) or not line.links:
            line = self._line = _Line(link)
        try:
            await line.add(link)
        finally:
            line.drop(link)
            if not line.links:
                line.task.cancel()
                await asyncio.wait([line.task])

    def hurry(self) -> None:
        """Send what waits without gathering more. Any thread may call it."""
        if self._line:
            self._line.hurry()

    @property
    def trouble(self) -> str | None:
        """Why there is no connection, while there is none."""
        return self._line.trouble if self._line else None


class _Line(Dialler):
    """The connection, which lasts for as long as it has links."""

    def __init__(self, first: Link) -> None:
        super().__init__(
            f"{first.name} and others", first.addresses, first.token, first.credentials
        )
        self.links: dict[Link, asyncio.Future[None]] = {}
        self._greeted: set[Link] = set()
        self._due: deque[Link] = deque()  # which any thread adds to
        self._loop, self._news, self._idle = asyncio.get_running_loop(), asyncio.Event(), False
        self._hurried = asyncio.Event()
        self.task = asyncio.create_task(self.run())

    def add(self, link: Link) -> asyncio.Future[None]:
        """The result is there once the link has been dropped."""
        self.links[link] = dropped = self._loop.create_future()
        link.outbox.wake = partial(self._wake, link)
        self._wake(link)
        return dropped

    def drop(self, link: Link) -> None:
        if (dropped := self.links.pop(link, None)) and not dropped.done():
            dropped.set_result(None)

    def hurry(self) -> None:
        self._loop.call_soon_threadsafe(self._hurried.set)

    def _wake(self, link: Link) -> None:
        self._due.append(link)
        if self._idle:  # to wake the loop costs more than all the rest of a reading
            self._idle = False
            self._loop.call_soon_threadsafe(self._news.set)

    def _went_round(self) -> None:
        for link in self.links:
            link.tried.set()

    def _give_up(self, error: SensorError) -> None:
        for link in list(self.links):
            self.drop(link)

    async def _converse(self, channel: grpc.aio.Channel, address: str) -> None:
        send: grpc.aio.UnaryUnaryMultiCallable[bytes, Acks] = channel.unary_unary(
            "/truemean.v1.Ingest/SendMany", response_deserializer=Acks.FromString
        )
        self._greeted.clear()
        self._due.extend(self.links)
        size, patience = BatchSize(_FIRST_CALL, wire.MAX_VALUES), CONNECT_SECONDS
        while True:
            await self._something_due()
            self._hurried.clear()
            batches, values = self._batches(size.most)
            if not batches:
                continue
            message, sent_at = wire.join(batches.values()), clock.now()
            try:
                async with asyncio.timeout(patience):
                    answer = await send(message, metadata=self.token.metadata)
            except AioRpcError as error:
                if refusals.bars_method(error, has_worked=self.welcomed):
                    raise SensorError("The server takes no joined batches.") from None
                raise
            latency, patience = clock.now() - sent_at, ACK_SECONDS
            self._welcomed_at(address)
            self._succeeded()
            for link, ack in zip(batches, answer.acks, strict=True):
                self._settle(link, ack)
            if 2 * values < size.most and len(batches) < MAX_JOINED_BATCHES:
                with suppress(TimeoutError):
                    pause = np.clip(_REST * latency, *_GATHER_SECONDS)
                    await asyncio.wait_for(self._hurried.wait(), pause)
            size.adjust(values, latency)

    async def _something_due(self) -> None:
        self._news.clear()
        self._idle = True
        if not self._due:
            await self._news.wait()
        self._idle = False

    def _batches(self, most: int) -> tuple[dict[Link, bytes], int]:
        """Those of the links that have waited longest, and how many values they hold.

        What one link leaves of its share goes to the others.
        """
        due = {self._due.popleft() for _ in range(min(len(self._due), MAX_JOINED_BATCHES))}
        links = sorted(due & self.links.keys(), key=lambda link: link.outbox.counts.pending)
        batches, room = dict[Link, bytes](), most
        for place, link in enumerate(links):
            try:
                if link not in self._greeted:
                    batches[link] = link.greeting
                elif batch := link.outbox.take(room // (len(links) - place)):
                    batches[link] = wire.encode(link.name, link.outbox.run, batch)
                    room -= len(batch.values)
            except SensorError:
                self.drop(link)
        return batches, most - room

    def _settle(self, link: Link, ack: Ack) -> None:
        if link not in self.links or ack.HasField("refusal"):
            self.drop(link)
            return
        try:
            if link in self._greeted:
                link.acknowledge(ack)
            else:
                link.resume(ack)
                self._greeted.add(link)
        except SensorError:
            self.drop(link)
        else:
            if link.outbox.is_due(1):
                self._due.append(link)
