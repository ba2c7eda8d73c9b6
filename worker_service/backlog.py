"""Where numbered measurements wait for their acknowledgement: the interface, and memory."""

import math
import secrets
import struct
import time
from typing import NamedTuple, Protocol

import numpy as np

from truemean.arrays import Vector
from worker_service import clock


class Slice(NamedTuple):
    """Measurements with consecutive numbers, the first of which is `start`."""

    start: int
    values: Vector
    ages: Vector

    @property
    def end(self) -> int:
        """The number after the last."""
        return self.start + len(self.values)


class Backlog(Protocol):
    """Measurements in the order given. Within `run`, numbers rise and are never used twice.

    Attributes:
        newest: The latest Unix time that a value has come with, or minus infinity.
    """

    run: str
    newest: float

    @property
    def first(self) -> int:
        """The lowest number held, or the next to be given if none is."""

    @property
    def end(self) -> int:
        """The next number to be given."""

    def __len__(self) -> int: ...

    def append(self, value: float) -> None:
        """Add a value that was taken just now."""

    def extend(self, values: Vector, times: Vector | None = None) -> None:
        """Add values that were taken at these Unix times. None, or a NaN, means just now."""

    def read(self, start: int, most: int) -> Slice:
        """Up to `most` of the oldest measurements numbered `start` or above; maybe none."""

    def discard_below(self, number: int) -> None:
        """Forget the measurements numbered below this."""

    def close(self) -> None:
        """Release what the backlog holds."""


def ages_of(times: Vector | None) -> Vector | float:
    """Seconds since these Unix times; 0 for one that is NaN or yet to come."""
    return 0.0 if times is None else np.fmax(time.time() - times, 0.0)


def newest_of(times: Vector | None, so_far: float) -> float:
    """The latest of them all."""
    return so_far if times is None else float(np.fmax.reduce(times, initial=so_far))


_ENTRY = struct.Struct("dd")  # a value, and when it was taken


class Memory:
    """A backlog that ends with the process."""

    def __init__(self) -> None:
        self.run = secrets.token_hex(16)
        self.first = 0
        self.newest = -math.inf
        self._entries = bytearray()
        self._spent = 0  # bytes at the front that have been discarded

    @property
    def end(self) -> int:
        return self.first + len(self)

    def __len__(self) -> int:
        return (len(self._entries) - self._spent) // _ENTRY.size

    def append(self, value: float) -> None:
        self._entries += _ENTRY.pack(value, clock.now())

    def extend(self, values: Vector, times: Vector | None = None) -> None:
        entries = np.empty((len(values), 2))
        entries[:, 0], entries[:, 1] = values, clock.now() - ages_of(times)
        self._entries += entries.data
        self.newest = newest_of(times, self.newest)

    def read(self, start: int, most: int) -> Slice:
        skip = max(start - self.first, 0)
        offset = self._spent + skip * _ENTRY.size
        entries = np.frombuffer(self._entries[offset : offset + most * _ENTRY.size])
        return Slice(self.first + skip, entries[0::2], clock.now() - entries[1::2])

    def discard_below(self, number: int) -> None:
        count = min(max(number - self.first, 0), len(self))
        self.first += count
        self._spent += count * _ENTRY.size
        if 8 * self._spent > len(self._entries):
            # In place. Deleting the front would soon have the whole copied, at twice the memory.
            with memoryview(self._entries) as view:
                view[: -self._spent] = view[self._spent :]
            del self._entries[-self._spent :]
            self._spent = 0

    def close(self) -> None:
        self._entries, self._spent = bytearray(), 0
