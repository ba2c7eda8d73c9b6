"""Carries an outbox to a server, over one connection after another.

Each connection opens with an empty batch, which checks the token and tells where to resume.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import grpc
from grpc.aio import AioRpcError

from truemean.v1.ingest_pb2 import Ack, Batch
from worker_service import clock, wire
from worker_service.credential import Token
from worker_service.dialling import Dialler
from worker_service.errors import SensorError
from worker_service.outbox import Outbox
from worker_service.pacing import BatchSize, Complaint
from worker_service.turns import take_turn

CONNECT_SECONDS = 10.0
_MOST_PATIENCE = 16  # times that, for a server that is there but has a line of calls waiting
ACK_SECONDS = 30.0
_FIRST_BATCH = 256

Call: TypeAlias = "grpc.aio.StreamStreamCall[bytes, Ack]"


class Link(Dialler):
    """Delivers for one sensor, on a stream of its own."""

    def __init__(
        self,
        addresses: Sequence[str],
        token: Token,
        credentials: grpc.ChannelCredentials | None,
        outbox: Outbox,
    ) -> None:
        super().__init__(outbox.sensor, addresses, token, credentials)
        self.outbox = outbox
        self.greeting = Batch(sensor=outbox.sensor, run=outbox.run).SerializeToString()
        self._patience = dict.fromkeys(addresses, 1)
        self._invalid = _Rejections(outbox.sensor, "not finite or out of range")
        self._too_old = _Rejections(outbox.sensor, "older than a reset or a change of its row")

    def resume(self, answer: Ack) -> None:
        """Take a server's answer to the greeting."""
        self.outbox.resume(answer.next_sequence)
        self.welcomed = True
        self.tried.set()

    def acknowledge(self, ack: Ack) -> None:
        """Take its answer to the oldest batch in flight."""
        self.outbox.acknowledge(ack)
        self._succeeded()
        self._invalid.add(ack.rejected - ack.too_old)
        self._too_old.add(ack.too_old)

    def _give_up(self, error: SensorError) -> None:
        self.outbox.end(error)

    async def _converse(self, channel: grpc.aio.Channel, address: str) -> None:
        end_turn = await take_turn(address)
        call: Call = channel.stream_stream(
            "/truemean.v1.Ingest/Stream", response_deserializer=Ack.FromString
        )(metadata=self.token.metadata)
        try:
            if await self._greet(call, address, end_turn):
                await _Stream(call, address, self.outbox, self.acknowledge).run()
        except TimeoutError:
            # To give up is to join the back of its line, so with enough sensors none gets in.
            if channel.get_state() == grpc.ChannelConnectivity.READY:
                self._patience[address] = min(4 * self._patience[address], _MOST_PATIENCE)
            raise
        except AioRpcError as error:
            # A write that races a refusal makes grpc.aio report INTERNAL. A unary call cannot race.
            if error.code() == grpc.StatusCode.INTERNAL:
                send: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(
                    "/truemean.v1.Ingest/Send"
                )
                await send(self.greeting, metadata=self.token.metadata, timeout=CONNECT_SECONDS)
            raise

    async def _greet(self, call: Call, address: str, end_turn: Callable[[], None]) -> bool:
        try:
            async with asyncio.timeout(CONNECT_SECONDS * self._patience[address]):
                await _write(call, self.greeting)
                answer = await call.read()
        finally:
            end_turn()
        if not isinstance(answer, Ack):
            return False
        self.resume(answer)
        self._welcomed_at(address)
        self._patience[address] = 1
        return True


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
        self._size = BatchSize(_FIRST_BATCH, wire.MAX_VALUES)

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
                if not outbox.is_due(self._size.most):
                    await self._news.wait()
                    continue
                end_turn = await take_turn(self._address)
                if (batch := outbox.take(self._size.most)) is None:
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
            self._on_ack(ack)
            sent_at, end_turn = self._sent.popleft()
            end_turn()
            self._size.adjust(ack.accepted + ack.rejected + ack.duplicates, clock.now() - sent_at)
            self._expect_ack()
            self._news.set()

    def _expect_ack(self) -> None:
        if not self._deadline.expired():
            due = asyncio.get_running_loop().time() + ACK_SECONDS
            self._deadline.reschedule(due if self._sent else None)


async def _write(call: Call, message: bytes) -> None:
    """Send, unless the call has ended; then the next read tells why."""
    with suppress(asyncio.InvalidStateError, AioRpcError):
        await call.write(message)
