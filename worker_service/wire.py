"""Writes a `Batch` with no Python work per value: packed doubles are just their bytes."""

from collections.abc import Iterable

import numpy as np
from google.protobuf.wrappers_pb2 import BytesValue

from truemean.arrays import Vector
from truemean.v1 import MAX_BATCH_VALUES
from truemean.v1.ingest_pb2 import Batch, Batches
from worker_service.backlog import Slice

MAX_VALUES = MAX_BATCH_VALUES
_SAME_AGE_SECONDS = 0.05
_LENGTH_DELIMITED = 2


def encode(sensor: str, run: str, batch: Slice) -> bytes:
    """The message's bytes. Values taken at about the same time share one age."""
    ages = batch.ages
    if len(ages) > 1 and np.ptp(ages) < _SAME_AGE_SECONDS:
        ages = ages[len(ages) // 2 :][:1]
    header = Batch(sensor=sensor, run=run, sequence=batch.start).SerializeToString()
    values = _packed(Batch.VALUES_FIELD_NUMBER, batch.values)
    return b"".join((header, *values, *_packed(Batch.AGES_FIELD_NUMBER, ages)))


def join(batches: Iterable[bytes]) -> bytes:
    """The bytes of a `Batches` that holds these."""
    return b"".join(
        part for each in batches for part in _framed(Batches.BATCHES_FIELD_NUMBER, each)
    )


def _packed(field: int, numbers: Vector) -> tuple[bytes, bytes]:
    return _framed(field, numbers.astype("<f8", copy=False).tobytes())


def _framed(field: int, content: bytes) -> tuple[bytes, bytes]:
    """Packed numbers and messages are framed as bytes are, so only the one-byte tag is ours."""
    framed = BytesValue(value=content).SerializeToString()
    return bytes([field << 3 | _LENGTH_DELIMITED]), framed[1:]
