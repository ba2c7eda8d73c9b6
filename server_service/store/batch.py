"""What a worker hands over, and what it gets back."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from server_service.limits import MAX_RUN_BYTES, MAX_SEQUENCE, MAX_VALUES
from truemean.arrays import Vector
from truemean.errors import InputError

MAX_KEY_LENGTH = 255

_MAX_AGE = 1e10  # three centuries


class Receipt(NamedTuple):
    """What became of a batch, for good. The fields are those of `Ack` in ingest.proto."""

    next_sequence: int = 0
    accepted: int = 0
    rejected: int = 0
    duplicates: int = 0
    too_old: int = 0


class BatchChain:
    """Batches that are in flight together, such as one stream's. Once one fails, the rest do.

    Otherwise a later batch would move the run's mark past the failed one, and the worker's resend
    would be taken for a duplicate.
    """

    refusal: Exception | None = None  # met on the way into the queue: keeps later batches out
    failure: Exception | None = None  # met in a commit: fails the batches queued behind


@dataclass(slots=True, eq=False)
class Batch:
    """One sensor's values as they arrived, and when they were taken by the server's clock."""

    sensor: str
    values: Vector
    times: float | Vector
    run: str
    sequence: int
    key: str
    chain: BatchChain

    def __post_init__(self) -> None:
        if self.values.ndim != 1 or len(self.values) > MAX_VALUES:
            raise InputError(
                f"A batch is a list of at most {MAX_VALUES:,} values, not {self.values.size:,}."
            )
        if len(self.run.encode(errors="surrogatepass")) > MAX_RUN_BYTES:
            raise InputError(f"A run's name may have at most {MAX_RUN_BYTES} bytes.")
        if not 0 <= self.sequence <= MAX_SEQUENCE - len(self.values):
            raise InputError("Sequence numbers must stay below 2**63.")
        if len(self.key) > MAX_KEY_LENGTH:
            raise InputError(f"An idempotency key may have at most {MAX_KEY_LENGTH} characters.")
        if self.run and self.key:
            raise InputError("A batch has a run or an idempotency key, not both.")


def times_taken(ages: ArrayLike, count: int, now: float) -> float | Vector:
    """When `count` values of these ages were taken: one time for all, or one each."""
    given = np.asarray(ages, np.float64)
    if given.ndim > 1 or given.size not in (0, 1, count):
        raise InputError(f"There are {given.size} ages for {count} values: give one each, or one.")
    if given.size <= 1:
        age: float = given.item() if given.size else 0.0
        if not math.isnan(age):
            return now - min(max(age, 0.0), _MAX_AGE)
    elif not np.count_nonzero(np.isnan(given)):
        times: Vector = np.maximum(given, 0.0)  # `clip` is slow on a few values
        np.subtract(now, np.minimum(times, _MAX_AGE, out=times), out=times)
        return times
    raise InputError("An age is not a number.")
