"""Carries an outbox to a server, over one connection after another.

Each connection opens with an empty batch, which checks the token and tells where to resume.
Batches then start small and grow while acknowledgements are prompt, so that a backlog fills a fast
link and never times out on a slow one.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import cycle
from typing import TypeAlias
from weakref import WeakValueDictionary

import grpc
from grpc.aio import AioRpcError

from truemean.v1.ingest_pb2 import Ack, Batch
from worker_service import clock, refusals, wire
from worker_service.channel import open_channel
from worker_service.credential import Token
from worker_service.errors import Refused, SensorError
from worker_service.outbox import Outbox
from worker_service.pacing import Backoff, Complaint, log
from worker_service.turns import take_turn

CONNECT_SECONDS = 10.0
_MOST_PATIENCE = 16  # times that, for a server that is there but has a line of calls waiting
ACK_SECONDS = 30.0
_FIRST_BATCH = 256
_PROMPT_SECONDS = 1.0
# By addresses, so that an outage is not told once for each of a gateway's sensors.
_outages: WeakValueDictionary[tuple[str, ...], Complaint] = WeakValueDictionary()

Call: TypeAlias = "grpc.aio.StreamStreamCall[bytes, Ack]"


class Link:
    """Delivers until it is cancelled or refused.

    Attributes:
        tried: Set once a server has answered, or every address has failed.
        welcomed: Whether a server has ever taken the token and the name.
        trouble: Why there is no connection, while there is none.
    """

    def __init__(
        self,
        addresses: Sequence[str],
        token: Token,
        credentials: grpc.ChannelCredentials | None,
        outbox: Outbox,
    ) -> None:
        self.tried = threading.Event()
        self.welcomed = False
        self.trouble: str | None = None
        self._addresses, self._credentials, self._outbox = addresses, credentials, outbox
        self._token, self._refusals = token, refusals.Refusals(len(set(addresses)))
        self._greeting = Batch(sensor=outbox.sensor, run=outbox.run).SerializeToString()
        self._backoff, self._patience = Backoff(), dict.fromkeys(addresses, 1)
        self._invalid = _Rejections(outbox.sensor, "not finite or out of range")
        self._too_old = _Rejections(outbox.sensor, "older than a reset or a change of its row")
        shared = _outages.setdefault(tuple(addresses), Complaint(most=5 * len(addresses)))
        self._complain = Complaint(most=len(addresses), tell=shared)

    async def run(self) -> None:
        """Go round the addresses, with a pause after each round."""
        try:
            for attempt, address in enumerate(cycle(self._addresses), 1):
                pushback = await self._attempt(address)
                if attempt % len(self._addresses) == 0:
                    self.tried.set()
                    await asyncio.sleep(pushback or self._backoff.pause())
        except SensorError as error:
            self._outbox.end(error)
        except Exception as error:  # a bug; callers must not wait for ever on a link that is gone
            log.exception("%s: delivery has stopped.", self._outbox.sensor)
            self._outbox.end(SensorError(f"Delivery has stopped: {error!r}"))
        finally:
            self.tried.set()

    async def _attempt(self, address: str) -> float:
        """Use one connection until it fails. Returns the pause that the server asked for, or 0."""
        pushback, end_turn = 0.0, await take_turn(address)
        async with open_channel(address, self._credentials) as channel:
            call: Call = channel.stream_stream(
                "/truemean.v1.Ingest/Stream", response_deserializer=Ack.FromString
            )(metadata=self._token.metadata)
            try:
                await self._converse(call, address, end_turn)
                cause = "it ended the stream"
            except TimeoutError:
                cause = "it does not answer"
                # To give up is to join the back of its line, so with enough sensors none gets in.
                if channel.get_state() == grpc.ChannelConnectivity.READY:
                    self._patience[address] = min(4 * self._patience[address], _MOST_PATIENCE)
            except AioRpcError as error:
                error = await self._true_cause(error, channel)
                cause, pushback = refusals.describe(error), refusals.pushback(error)
                if refusals.is_own_refusal(error):
                    cause = self._refused(address, cause)
        self.trouble = f"{address}: {cause}"
        self._complain("%s: will keep trying; %s.", self._outbox.sensor, self.trouble)
        return pushback

    def _refused(self, address: str, cause: str) -> str:
        """Raises `Refused` if there is no hope left. Otherwise adds to the cause what hope is."""
        if self._token.renew():
            self._refusals.clear()
            return f"{cause}; its new token is next"
        if self._token.renewable and self.welcomed:  # to stop would lose what is read meanwhile
            trouble = f" ({self._token.trouble})" if self._token.trouble else ""
            return f"{cause}; waiting for a new token{trouble}"
        if self._refusals.settled_by(address):
            raise Refused(f"{address} refused the sensor {self._outbox.sensor!r}: {cause}.")
        return f"{cause}; another server may take it"

    def _on_ack(self, ack: Ack) -> None:
        self._backoff.reset()
        self._refusals.clear()
        self._invalid.add(ack.rejected - ack.too_old)
        self._too_old.add(ack.too_old)

    async def _true_cause(self, error: AioRpcError, channel: grpc.aio.Channel) -> AioRpcError:
        """A write that races a refusal makes grpc.aio report INTERNAL. A unary call cannot race."""
        if error.code() == grpc.StatusCode.INTERNAL:
            send: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(
                "/truemean.v1.Ingest/Send"
            )
            try:
                await send(self._greeting, metadata=self._token.metadata, timeout=CONNECT_SECONDS)
            except AioRpcError as refusal:
                return refusal
        return error

    async def _converse(self, call: Call, address: str, end_turn: Callable[[], None]) -> None:
        outbox = self._outbox
        try:
            async with asyncio.timeout(CONNECT_SECONDS * self._patience[address]):
                await _write(call, self._greeting)
                greeting = await call.read()
        finally:
            end_turn()
        if not isinstance(greeting, Ack):
            return
        outbox.resume(greeting.next_sequence)
        if self.trouble:
            log.info("%s: connected to %s.", outbox.sensor, address)
        self.welcomed, self.trouble, self._patience[address] = True, None, 1
        self._refusals.welcomed_at(address)
        self.tried.set()
        await _Stream(call, address, outbox, self._on_ack).run()


class _Rejections:
    """Counts the measurements that the server has rejected for one cause, and reports them."""

    def __init__(self, sensor: str, cause: str) -> None:
        self._sensor, self._cause, self._count, self._report = sensor, cause, 0, Complaint()

    def add(self, count: int) -> None:
        if count:
            self._count += count
            message = "%s: the server has rejected %d measurements as %s."
            self._report(message, self._sensor, self._count, self._cause)


class _Stream:
    """The traffic on one open stream: batches out, acknowledgements back."""

    def __init__(
        self, call: Call, address: str, outbox: Outbox, on_ack: Callable[[Ack], None]
    ) -> None:
        self._call, self._address, self._outbox, self._on_ack = call, address, outbox, on_ack
        self._news = asyncio.Event()
        self._deadline = asyncio.timeout(None)
        self._sent: deque[tuple[float, Callable[[], None]]] = deque()  # when, and in which turn
        self._most = _FIRST_BATCH

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        self._outbox.wake = lambda: loop.call_soon_threadsafe(self._news.set)
        async with self._deadline:
            sending = asyncio.create_task(self._send())
            try:
                await self._receive()
            finally:
                if not sending.cancel() and not sending.cancelled():
                    sending.result()  # its own failure, if any, is the cause

    async def _send(self) -> None:
        outbox = self._outbox
        try:
            while not self._call.done():
                self._news.clear()
                if not outbox.is_due(self._most):
                    await self._news.wait()
                    continue
                end_turn = await take_turn(self._address)
                if (batch := outbox.take(self._most)) is None:
                    end_turn()
                    continue
                self._sent.append((clock.now(), end_turn))
                if len(self._sent) == 1:
                    self._expect_ack()
                await _write(self._call, wire.encode(outbox.sensor, outbox.run, batch))
        except Exception:
            self._call.cancel()
            raise

    async def _receive(self) -> None:
        while isinstance(ack := await self._call.read(), Ack):
            self._outbox.acknowledge(ack)
            self._on_ack(ack)
            sent_at, end_turn = self._sent.popleft()
            end_turn()
            self._resize(ack, clock.now() - sent_at)
            self._expect_ack()
            self._news.set()

    def _expect_ack(self) -> None:
        if not self._deadline.expired():
            due = asyncio.get_running_loop().time() + ACK_SECONDS
            self._deadline.reschedule(due if self._sent else None)

    def _resize(self, ack: Ack, latency: float) -> None:
        size = ack.accepted + ack.rejected + ack.duplicates
        if latency < _PROMPT_SECONDS:
            self._most = min(max(self._most, 2 * size), wire.MAX_VALUES)
        elif latency > 4 * _PROMPT_SECONDS:
            self._most = max(self._most // 2, _FIRST_BATCH)


async def _write(call: Call, message: bytes) -> None:
    """Send, unless the call has ended; then the next read tells why."""
    with suppress(asyncio.InvalidStateError, AioRpcError):
        await call.write(message)
