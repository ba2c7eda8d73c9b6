"""The Ingest service of ingest.proto.

The rules this module keeps:

- A token is checked before any message is read, and again for every batch.
- A stream's acknowledgements go out in order, each after its commit. A refusal follows the
  acknowledgements of the batches before it.
- A stream that is over its rate, or does not read its acknowledgements, is not read from.
- A call that has ended holds no message. Errors keep their frames in reference cycles, which the
  collector frees hundreds of megabytes later, so those frames are cleared.
"""

import asyncio
import logging
import traceback
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeAlias

import grpc

from server_service import limits
from server_service.gate import Caller, Gate, bearer
from server_service.ledger import BatchChain, Receipt
from server_service.refusal import REFUSALS, Cause, Refusal, as_refusal
from server_service.rpc.batches import submit, take_many
from truemean.v1.ingest_pb2 import DESCRIPTOR, Ack, Acks

SERVICE: str = DESCRIPTOR.services_by_name["Ingest"].full_name

CODES = {
    Cause.UNAUTHENTICATED: grpc.StatusCode.UNAUTHENTICATED,
    Cause.FORBIDDEN: grpc.StatusCode.PERMISSION_DENIED,
    Cause.UNKNOWN_SENSOR: grpc.StatusCode.NOT_FOUND,
    Cause.MALFORMED: grpc.StatusCode.INVALID_ARGUMENT,
    Cause.TOO_LARGE: grpc.StatusCode.RESOURCE_EXHAUSTED,
    Cause.TOO_MANY: grpc.StatusCode.RESOURCE_EXHAUSTED,
    Cause.TOO_SLOW: grpc.StatusCode.DEADLINE_EXCEEDED,
    Cause.THROTTLED: grpc.StatusCode.UNAVAILABLE,
    Cause.UNAVAILABLE: grpc.StatusCode.UNAVAILABLE,
}

Context: TypeAlias = "grpc.aio.ServicerContext[bytes, bytes]"

log = logging.getLogger(__name__)


class Ingest:
    """Takes batches from workers. `count` is told the cause of every refusal."""

    def __init__(self, gate: Gate, count: Callable[[Cause], None]) -> None:
        self._gate, self._count = gate, count
        self._streams: set[_Stream] = set()

    @property
    def open_streams(self) -> int:
        """How many there are now."""
        return len(self._streams)

    def handler(self) -> grpc.GenericRpcHandler:
        """Not the generated one, which answers a garbled message with a traceback."""
        methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
            "Stream": grpc.stream_stream_rpc_method_handler(self._stream),
            # The same on the wire as a unary call, but it starts before the message has arrived.
            "Send": grpc.stream_unary_rpc_method_handler(self._send),
            "SendMany": grpc.stream_unary_rpc_method_handler(self._send_many),
        }
        return grpc.method_handlers_generic_handler(SERVICE, methods)

    def end_revoked_streams(self) -> None:
        """Cut off the streams whose token has been replaced, even if they are silent."""
        for stream in self._streams:
            if refusal := stream.caller.revoked:
                stream.end(refusal)

    def end_streams(self) -> None:
        """Acknowledge what has been read, and send the workers elsewhere."""
        for stream in self._streams:
            stream.end(Refusal(Cause.UNAVAILABLE, "The server is stopping."))

    async def _stream(self, _: object, context: Context) -> None:
        async with self._refusing(context):
            with self._gate.stream(_token(context)) as caller:
                stream = _Stream(caller, context)
                self._streams.add(stream)
                try:
                    await stream.run()
                finally:
                    self._streams.remove(stream)

    async def _send(self, _: object, context: Context) -> bytes:
        async with self._refusing(context):
            with self._gate.call(_token(context)) as caller:
                return _encode(await _take_one(caller, context))

    async def _send_many(self, _: object, context: Context) -> bytes:
        async with self._refusing(context):
            with self._gate.call(_token(context)) as caller:
                outcomes = await take_many(caller, await _only_message(context))
                return Acks(acks=map(self._ack, outcomes)).SerializeToString()

    def _ack(self, outcome: Receipt | Refusal) -> Ack:
        if isinstance(outcome, Receipt):
            return Ack(**outcome._asdict())
        self._count(outcome.cause)
        return Ack(refusal={"code": CODES[outcome.cause].value[0], "message": str(outcome)})

    @asynccontextmanager
    async def _refusing(self, context: Context) -> AsyncIterator[None]:
        try:
            yield
        except REFUSALS as error:
            traceback.clear_frames(error.__traceback__)
            refusal = as_refusal(error)
            self._count(refusal.cause)
            await refusal.linger()
            trailer = [("truemean-refusal", refusal.cause.value)]
            if pause := refusal.retry_after:
                trailer.append(("grpc-retry-pushback-ms", str(int(pause * 1000) + 1)))
            await context.abort(CODES[refusal.cause], str(refusal), tuple(trailer))
        except grpc.aio.BaseError:  # the worker has gone
            raise
        except Exception:
            log.exception("A gRPC call failed.")
            await context.abort(grpc.StatusCode.INTERNAL, "The server failed. Its log says how.")


class _Stream:
    """One open stream. A task reads and submits batches, while `run` acknowledges them."""

    def __init__(self, caller: Caller, context: Context) -> None:
        self.caller, self._context = caller, context
        self._window = asyncio.Semaphore(limits.MAX_UNACKNOWLEDGED)
        # Receipts to come, then why the stream ends: None if the worker has no more to say.
        self._replies: asyncio.Queue[asyncio.Future[Receipt] | Exception | None] = asyncio.Queue()
        self._reading = asyncio.create_task(self._read())

    async def run(self) -> None:
        try:
            while isinstance(reply := await self._replies.get(), asyncio.Future):
                await self._context.write(_encode(await reply))
                self._window.release()
        finally:
            self._reading.cancel()
        if reply is not None:
            raise reply

    def end(self, refusal: Refusal) -> None:
        if self._reading.cancel():
            self._replies.put_nowait(refusal)

    async def _read(self) -> None:
        chain = BatchChain()
        try:
            while isinstance(message := await self._context.read(), bytes):
                self._replies.put_nowait(await submit(self.caller, message, chain))
                await self._window.acquire()
        except asyncio.CancelledError as error:
            traceback.clear_frames(error.__traceback__)
            raise
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            self._replies.put_nowait(error)
        else:
            self._replies.put_nowait(None)
        finally:
            message = b""  # this frame outlives the call, in the error or the cancelled task


def _token(context: Context) -> str:
    metadata = dict(tuple(context.invocation_metadata() or ()))
    return bearer(str(metadata.get("authorization", "")))


async def _take_one(caller: Caller, context: Context) -> Receipt:
    receipt = await submit(caller, await _only_message(context), BatchChain())
    return await receipt


async def _only_message(context: Context) -> bytes:
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            message = await context.read()
    except TimeoutError:
        late = f"The batch did not arrive in {limits.BODY_SECONDS} s."
        raise Refusal(Cause.TOO_SLOW, late) from None
    if not isinstance(message, bytes):
        raise Refusal(Cause.MALFORMED, "The call holds no batch.")
    return message


def _encode(receipt: Receipt) -> bytes:
    return Ack(**receipt._asdict()).SerializeToString()
