"""What has been handed over and not yet acknowledged. Callers fill it and a link drains it.

The rules this module keeps:

- A measurement leaves when it is acknowledged, or when it is dropped and counted.
- A full outbox makes the caller wait while the server makes progress. Only in an outage does it
  drop, oldest first, and a lossless one never does.
- A batch goes at once if none is in flight. Otherwise it grows until it is worth a message.
"""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from truemean.arrays import Vector
from truemean.v1.ingest_pb2 import Ack
from worker_service import clock
from worker_service.backlog import Backlog, Slice
from worker_service.errors import SensorError
from worker_service.pacing import Complaint

WINDOW = 8  # batches in flight
WORTH_A_MESSAGE = 16_384
OUTAGE_SECONDS = 10.0


class Counts(NamedTuple):
    """What became of the measurements handed to a `Sensor`.

    Attributes:
        acknowledged: Settled by the server, the rejected ones included.
        rejected: Refused by the server as non-finite, out of range, or older than a reset.
        dropped: Pushed out of a full buffer during an outage.
        pending: Still waiting for their acknowledgement.
    """

    acknowledged: int
    rejected: int
    dropped: int
    pending: int


class _Flight(deque[range]):
    """The numbers of each batch that has been sent and awaits its acknowledgement, oldest first."""

    @property
    def end(self) -> int:
        """The number after the last that was sent, or 0."""
        return self[-1].stop if self else 0

    def count_from(self, first: int) -> int:
        """How many are numbered `first` or above. Those below have been dropped meanwhile."""
        return sum(len(range(max(batch.start, first), batch.stop)) for batch in self)


class Outbox:
    """A bounded, thread-safe queue over a backlog. `wake` is called when there is news to take."""

    def __init__(self, sensor: str, backlog: Backlog, capacity: int, lossless: bool) -> None:
        self.sensor, self.run = sensor, backlog.run
        self.wake: Callable[[], object] = lambda: None
        self.error: SensorError | None = None
        self._backlog, self._capacity, self._lossless = backlog, capacity, lossless
        # Batches in flight are copies, so keep them to a part of the memory that was asked for.
        self._largest_batch = max(capacity // (2 * WINDOW), 1024)
        self._lock = threading.Lock()
        self._changed = threading.Condition(self._lock)
        self._held = len(backlog)
        self._flight = _Flight()
        self._wake_at: int | None = None  # how many must be held before the link wants to know
        self._progressed = clock.now()
        self._acknowledged = self._rejected = self._dropped = 0
        self._report_drops = Complaint()

    @property
    def counts(self) -> Counts:
        """The counts at this moment."""
        with self._lock:
            return Counts(self._acknowledged, self._rejected, self._dropped, self._held)

    def put(self, value: float) -> None:
        """Queue one value."""
        with self._lock:
            if self.error or self._held >= self._capacity:
                self._make_room(1)
            self._backlog.append(value)
            self._added()

    def put_many(self, values: Vector, times: Vector | None = None) -> None:
        """Queue values, in order, with their Unix times if they have any."""
        piece = min(self._capacity, WORTH_A_MESSAGE)
        for start in range(0, len(values), piece):
            some = values[start : start + piece]
            with self._lock:
                self._make_room(len(some))
                self._backlog.extend(some, None if times is None else times[start : start + piece])
                self._added()

    def wait_until_settled(self, patience: float) -> bool:
        """Wait for all that is queued now; False if `patience` seconds pass with no progress."""
        with self._lock:
            goal, began = self._acknowledged + self._dropped + self._held, clock.now()
            while self._held and self._acknowledged + self._dropped < goal:
                self._raise_if_ended()
                left = max(began, self._progressed) + patience - clock.now()
                if left <= 0:
                    return False
                self._changed.wait(min(left, threading.TIMEOUT_MAX))
            return True

    def end(self, error: SensorError) -> None:
        """Take no more values: every caller, now or later, gets the first such error."""
        with self._lock:
            self.error = self.error or error
            self._changed.notify_all()

    def is_due(self, most: int) -> bool:
        """Whether there is a batch to send. If not, wait for `wake` or an acknowledgement."""
        with self._lock:
            return self._is_due(most)

    def take(self, most: int) -> Slice | None:
        """The next batch to send, if one is due."""
        with self._lock:
            if not self._is_due(most):
                return None
            batch = self._backlog.read(self._flight.end, min(most, self._largest_batch))
            self._flight.append(range(batch.start, batch.end))
            return batch

    def acknowledge(self, ack: Ack) -> None:
        """Settle the oldest batch in flight."""
        with self._lock:
            self._settle(self._flight.popleft())
            self._rejected += ack.rejected

    def resume(self, mark: int) -> None:
        """Start over on a new connection, whose server has settled every number below `mark`."""
        with self._lock:
            if mark > self._backlog.end:  # new measurements would be skipped as duplicates
                raise SensorError(
                    f"The server has seen a later state of the spool of {self.sensor!r}, so this "
                    "one is a copy or was restored. Delete it, and start the worker again."
                )
            for batch in self._flight:
                self._settle(range(batch.start, min(batch.stop, mark)))
            self._flight.clear()
            self._settle(range(self._backlog.first, mark))

    def _is_due(self, most: int) -> bool:
        self._wake_at = None
        if len(self._flight) >= WINDOW:
            return False
        smallest = min(most, self._largest_batch, WORTH_A_MESSAGE) if self._flight else 1
        wanted = self._flight.count_from(self._backlog.first) + smallest
        if self._held < wanted:
            self._wake_at = wanted
        return self._held >= wanted

    def _settle(self, stored: range) -> None:
        """Count these as acknowledged, even those that were dropped while on their way."""
        if not stored:
            return
        arrived_though_dropped = max(min(stored.stop, self._backlog.first) - stored.start, 0)
        self._dropped -= arrived_though_dropped
        self._acknowledged += arrived_though_dropped + self._discard_below(stored.stop)
        self._progressed = clock.now()
        self._changed.notify_all()

    def _added(self) -> None:
        if not self._held:
            self._progressed = clock.now()
        self._held = len(self._backlog)
        if self._wake_at is not None and self._held >= self._wake_at:
            self._wake_at = None
            self.wake()

    def _make_room(self, needed: int) -> None:
        self._raise_if_ended()
        while (excess := self._held + needed - self._capacity) > 0:
            left = self._progressed + OUTAGE_SECONDS - clock.now()
            if self._lossless or left > 0:
                self._changed.wait(None if self._lossless else left)
                self._raise_if_ended()
            else:
                self._dropped += self._discard_below(self._backlog.first + excess)
                self._report_drops(
                    "%s: the buffer is full, so the oldest measurements are dropped: %d so far.",
                    self.sensor,
                    self._dropped,
                )

    def _discard_below(self, number: int) -> int:
        self._backlog.discard_below(number)
        before, self._held = self._held, len(self._backlog)
        return before - self._held

    def _raise_if_ended(self) -> None:
        if self.error:
            raise self.error.with_traceback(None)
