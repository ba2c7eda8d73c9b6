"""What a worker hands over, and what it gets back."""

from dataclasses import dataclass
from typing import NamedTuple

from truemean.arrays import Vector


class Receipt(NamedTuple):
    """What became of a batch, for good. The fields are those of `Ack` in ingest.proto."""

    next_sequence: int = 0
    accepted: int = 0
    rejected: int = 0
    duplicates: int = 0


class Lane:
    """Batches that are in flight together, such as one stream's. Once one fails, the rest do.

    Otherwise a later batch would move the run's mark past the failed one, and the worker's resend
    would be taken for a duplicate.
    """

    refusal: Exception | None = None  # met on the way into the queue: keeps later batches out
    failure: Exception | None = None  # met in a commit: fails the batches queued behind


@dataclass(slots=True, eq=False)
class Batch:
    """One sensor's values as they arrived, and when each was taken by the server's clock."""

    row: int
    sensor: str
    values: Vector
    times: Vector
    run: str
    sequence: int
    key: str
    lane: Lane
