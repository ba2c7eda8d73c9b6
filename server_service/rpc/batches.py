"""From a message's bytes to the ledger, within its sender's limits."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message

from server_service import limits
from server_service.gate import Caller
from server_service.ledger import BatchChain, Receipt, StoreUnavailable
from server_service.refusal import REFUSALS, Cause, Refusal, as_refusal
from server_service.store.served import Behind
from truemean.arrays import Vector
from truemean.v1.ingest_pb2 import Batch, Batches

_AT_A_TIME = 64  # batches of one call, which take about 2 ms, before other callers have their turn
_FEW = 50  # numbers, which are read quicker as a list than through the message's buffer

M = TypeVar("M", bound=Message)


async def submit(caller: Caller, message: bytes, chain: BatchChain) -> asyncio.Future[Receipt]:
    """Queue the `Batch` in a message. The result is its receipt."""
    await caller.pay_for_batch(len(message))
    batch = _parsed(Batch, message)
    if (sensor := caller.claim(batch.sensor)) is not caller:
        await sensor.pay_for_batch(len(message))
    return _queue(sensor, batch, chain)


async def take_many(caller: Caller, message: bytes) -> list[Receipt | Refusal]:
    """Store the `Batches` in a message. It raises only what concerns every sensor."""
    await caller.pay_for_batch(len(message))
    async with caller.parsing():
        batches = _parsed(Batches, message).batches
    if len(batches) > limits.MAX_BATCHES:
        most = f"A call may hold {limits.MAX_BATCHES:,} batches, not {len(batches):,}."
        raise Refusal(Cause.MALFORMED, most)
    caller.spend(len(batches) / limits.BATCH_RATE)  # so that those refused are not free
    chains = defaultdict[str, BatchChain](BatchChain)
    queued: list[asyncio.Future[Receipt] | Refusal] = []
    for count, batch in enumerate(batches, 1):
        chain = chains[batch.sensor]
        try:
            if (sensor := caller.as_sensor(batch.sensor)) is not caller:
                await sensor.pay_for_batch(batch.ByteSize())
            queued.append(_queue(sensor, batch, chain))
        except REFUSALS as error:
            chain.refusal = refusal = _of_one_sensor(caller, error)
            queued.append(refusal)
        if count % _AT_A_TIME == 0:
            await asyncio.sleep(0)
    return [each if isinstance(each, Refusal) else await _outcome(caller, each) for each in queued]


def _parsed(kind: type[M], message: bytes) -> M:
    try:
        return kind.FromString(message)
    except DecodeError:
        name = kind.DESCRIPTOR.full_name
        raise Refusal(Cause.MALFORMED, f"The message is not a {name}.") from None


def _queue(sensor: Caller, batch: Batch, chain: BatchChain) -> asyncio.Future[Receipt]:
    values, ages = _numbers(batch.values), _numbers(batch.ages)
    return sensor.submit(values, ages=ages, run=batch.run, sequence=batch.sequence, chain=chain)


def _numbers(field: Sequence[float]) -> Vector:
    return np.asarray(field[:] if len(field) < _FEW else field, np.float64)


async def _outcome(caller: Caller, receipt: asyncio.Future[Receipt]) -> Receipt | Refusal:
    try:
        return await receipt
    except REFUSALS as error:
        return _of_one_sensor(caller, error)


def _of_one_sensor(caller: Caller, error: Exception) -> Refusal:
    """The refusal, without the frames that hold the message. One of the whole call is raised."""
    if isinstance(error, StoreUnavailable) and not isinstance(error, Behind):
        raise error
    if revoked := caller.revoked:
        raise revoked
    refusal = as_refusal(error)
    return Refusal(refusal.cause, str(refusal))
