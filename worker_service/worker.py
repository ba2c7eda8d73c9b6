"""A worker's life: feed its sensors until the input ends or a signal comes, then settle up.

The feed runs on a thread of its own. So a source that hangs cannot hide a refusal or a signal, and
no signal can interrupt a hand-over halfway.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from truemean.arrays import Vector
from worker_service.errors import SensorError
from worker_service.outbox import Counts
from worker_service.pacing import Complaint
from worker_service.sensor import Sensor
from worker_service.sources import NoReading, Source, retried

FLUSH_SECONDS = 5.0  # Docker and Kubernetes wait at least 10 after SIGTERM
_TICK_SECONDS = 0.1

Feed: TypeAlias = Iterator[tuple[int, Vector]]  # the index of a sensor, and values for it


class Intake:
    """A source's readings in the problem's units, with a count of those that were none."""

    def __init__(self, source: Source, scale: float, offset: float, count: int | None) -> None:
        self.taken = self.skipped = 0
        self.ended = False
        self._source, self._scale, self._offset, self._count = source, scale, offset, count
        self._complain = Complaint(most=5)

    def __iter__(self) -> Iterator[Vector]:
        for readings in retried(self._source):
            numbers = [each for each in readings if not isinstance(each, NoReading)]
            if len(numbers) < len(readings):
                self._report([each for each in readings if isinstance(each, NoReading)])
            wanted = numbers if self._count is None else numbers[: self._count - self.taken]
            self.taken += len(wanted)
            with np.errstate(over="ignore"):  # the server rejects and counts an infinity
                values = np.array(wanted, np.float64) * self._scale + self._offset
            yield values
            if self.taken == self._count:
                break
        self.ended = True

    def _report(self, failures: list[NoReading]) -> None:
        for why in failures:
            self.skipped += 1
            self._complain("Skipped (%d so far): %s: %s", self.skipped, self._source.name, why)


class Worker:
    """Runs a feed into sensors. It takes over SIGINT and SIGTERM, so use it on the main thread."""

    def __init__(self, sensors: Sequence[Sensor], feed: Feed) -> None:
        self._sensors, self._feed = sensors, feed
        self._signals = 0
        self._handing_over = threading.Lock()
        self._failure: Exception | None = None

    @property
    def counts(self) -> Counts:
        """The sum of the sensors' counts."""
        return Counts(*map(sum, zip(*(sensor.counts for sensor in self._sensors), strict=True)))

    @property
    def signalled(self) -> bool:
        """Whether it was asked to stop."""
        return self._signals > 0

    def run(self, give_up: float = math.inf) -> None:
        """Work until done, signalled, or `give_up` seconds pass with nothing acknowledged.

        Closes the sensors, and raises the first failure: of the feed, or a `SensorError`.
        """
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        feeding = threading.Thread(target=self._pump, name="feed", daemon=True)
        feeding.start()
        try:
            self._supervise(feeding, give_up)
            if self._signals:
                self._flush()
        finally:
            failure = self._close()
        if failure:
            raise failure

    def _on_signal(self, *_: object) -> None:
        self._signals += 1

    def _pump(self) -> None:
        try:
            for index, values in self._feed:
                with self._handing_over:
                    if self._signals:
                        return
                    self._sensors[index].send_many(values)
        except Exception as error:
            self._failure = error
        with suppress(SensorError):  # the supervisor tells of it
            for sensor in self._sensors:
                sensor.flush(math.inf)
                sensor.verify()  # even with no input, a wrong token is an error

    def _supervise(self, feeding: threading.Thread, give_up: float) -> None:
        acknowledged, progressed = 0, time.monotonic()
        while feeding.is_alive() and not self._signals:
            feeding.join(_TICK_SECONDS)
            for sensor in self._sensors:
                if sensor.error:
                    raise sensor.error
            counts = self.counts
            if not counts.pending or counts.acknowledged > acknowledged:
                acknowledged, progressed = counts.acknowledged, time.monotonic()
            elif time.monotonic() - progressed > give_up:
                return

    def _flush(self) -> None:
        """Wait a little for the acknowledgements; a second signal ends the wait."""
        deadline = time.monotonic() + FLUSH_SECONDS
        while self._signals < 2 and time.monotonic() < deadline:
            if not self._handing_over.locked() and not self.counts.pending:
                return
            time.sleep(_TICK_SECONDS / 5)

    def _close(self) -> Exception | None:
        failure = self._failure  # as it stands: closing fails the feed too
        for sensor in self._sensors:
            try:
                sensor.close(timeout=0)
            except SensorError as error:
                failure = failure or error
        return failure
