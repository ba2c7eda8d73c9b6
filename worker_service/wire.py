"""Writes a `Batch` with no Python work per value: packed doubles are just their bytes."""

from truemean.arrays import Vector
from truemean.v1 import MAX_BATCH_VALUES
from truemean.v1.ingest_pb2 import Batch
from worker_service.backlog import Slice

MAX_VALUES = MAX_BATCH_VALUES
_SAME_AGE_SECONDS = 0.05
_LENGTH_DELIMITED = 2


def encode(sensor: str, run: str, batch: Slice) -> bytes:
    """The message's bytes. Values taken at about the same time share one age."""
    ages = batch.ages
    if ages[0] - ages[-1] < _SAME_AGE_SECONDS:
        ages = ages[len(ages) // 2 :][:1]
    header = Batch(sensor=sensor, run=run, sequence=batch.start).SerializeToString()
    values = _packed(Batch.VALUES_FIELD_NUMBER, batch.values)
    return b"".join((header, *values, *_packed(Batch.AGES_FIELD_NUMBER, ages)))


def _packed(field: int, numbers: Vector) -> tuple[bytes, bytes]:
    body = numbers.astype("<f8", copy=False).tobytes()
    head, length = bytearray([field << 3 | _LENGTH_DELIMITED]), len(body)
    while length > 0x7F:
        head.append(length & 0x7F | 0x80)
        length >>= 7
    head.append(length)
    return bytes(head), body
