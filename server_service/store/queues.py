"""The bounded queues around a commit: batches on their way in, measurements on their way out."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from server_service.store.batch import Batch
from server_service.store.errors import Overloaded
from truemean.arrays import Indices, Vector

Ticket = TypeVar("Ticket")

# Work is counted in values. Handling a batch at all costs about as much as this many.
_BATCH_COST = 128
_GROUP_COST = 1 << 16
MAX_WAITING = 1 << 21  # for one sensor

FEED_VALUES = 1 << 18
_FEED_BATCHES = 1 << 14


class FairQueue(Generic[Ticket]):
    """Batches waiting for a commit: in order for each sensor, and in turns between sensors.

    A group is of bounded cost, and whoever was in the last one goes to the back. So however much
    one sensor sends, another waits for little more than the commit that is under way.
    """

    def __init__(self) -> None:
        self._waiting: dict[str, deque[tuple[Batch, Ticket]]] = {}
        self._costs: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def put(self, batch: Batch, ticket: Ticket) -> None:
        """Queue a batch, or raise `Overloaded`."""
        cost = self._costs.get(batch.sensor, 0)
        if cost >= MAX_WAITING:
            raise Overloaded(
                f"Sensor {batch.sensor!r} sends faster than its measurements can be stored."
                " Wait for the acknowledgements."
            )
        self._costs[batch.sensor] = cost + _cost(batch)
        self._waiting.setdefault(batch.sensor, deque()).append((batch, ticket))

    @contextmanager
    def group(self) -> Iterator[list[tuple[Batch, Ticket]]]:
        """Take the next group. Sensors that arrive during the block get ahead of those in it."""
        group: list[tuple[Batch, Ticket]] = []
        turns, budget = deque(self._waiting), _GROUP_COST
        while turns and budget > _BATCH_COST:
            sensor = turns.popleft()
            queue = self._waiting[sensor]
            cost = _cost(queue[0][0])
            if group and cost > budget:
                continue
            group.append(queue.popleft())
            budget -= cost
            self._costs[sensor] -= cost
            if queue:
                turns.append(sensor)
            else:
                del self._waiting[sensor]
        yield group
        for sensor in dict.fromkeys(batch.sensor for batch, _ in group):
            if sensor in self._waiting:
                self._waiting[sensor] = self._waiting.pop(sensor)


def _cost(batch: Batch) -> int:
    return _BATCH_COST + len(batch.values)


class Readings(NamedTuple):
    """Measurements in the order they were committed, and how many before them were skipped."""

    rows: Indices
    values: Vector
    skipped: int


class Feed:
    """The latest measurements, for one reader on any thread. If it lags, it loses the oldest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._batches: deque[tuple[int, Vector]] = deque()
        self._size = self._skipped = 0

    def put(self, batches: Sequence[tuple[int, Vector]]) -> None:
        """Append one commit's measurements, as a row and its values for each batch."""
        with self._lock:
            # Copies, since a view of one value could keep a whole message alive.
            self._batches.extend((row, values.copy()) for row, values in batches)
            self._size += sum(len(values) for _, values in batches)
            while self._size > FEED_VALUES or len(self._batches) > _FEED_BATCHES:
                lost = len(self._batches.popleft()[1])
                self._size -= lost
                self._skipped += lost

    def take(self) -> Readings:
        """Everything since the last call."""
        with self._lock:
            batches, skipped = self._batches, self._skipped
            self._batches, self._size, self._skipped = deque(), 0, 0
        rows = np.array([row for row, _ in batches], np.intp)
        sizes = [len(values) for _, values in batches]
        values = np.concatenate([np.empty(0), *(values for _, values in batches)])
        return Readings(rows.repeat(sizes), values, skipped)
