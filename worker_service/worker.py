"""A worker's life: feed its sensors until the input ends or a signal comes, then settle up.

Each feed runs on a thread of its own. So a source that hangs cannot hold up another, or hide a
refusal or a signal, and no signal can interrupt a hand-over halfway.
"""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import TypeAlias

from truemean.arrays import Vector
from worker_service.errors import Refused, SensorError
from worker_service.intake import Intake, Taken, Withheld
from worker_service.outbox import Counts
from worker_service.pacing import log
from worker_service.sensor import Sensor

__all__ = ["Feed", "Intake", "Worker"]

FLUSH_SECONDS = 5.0
_BUSY_FLUSH_SECONDS = 8.0  # for a server that is answering; Docker waits 10 after SIGTERM
_TICK_SECONDS = 0.1
_LAST_SECONDS = 2.0  # a full buffer may keep the last values waiting

Feed: TypeAlias = Iterator[Taken | tuple[int, Vector]]  # the index of a sensor, and values for it


class Worker:
    """Runs feeds into sensors. It takes over SIGINT and SIGTERM, so use it on the main thread.

    A sensor that the server refuses from the start ends the run, since its name or token is
    wrong. One that it refuses later stops alone.
    """

    def __init__(self, sensors: Sequence[Sensor], feed: Feed, *more: Feed) -> None:
        self._sensors = sensors
        self._feeds = [(each, threading.Lock()) for each in (feed, *more)]  # held in a hand-over
        self._signals = 0
        self._failure: Exception | None = None
        self._refused: dict[Sensor, Refused] = {}

    @property
    def counts(self) -> Counts:
        """The sum of the sensors' counts."""
        return Counts(*map(sum, zip(*(sensor.counts for sensor in self._sensors), strict=True)))

    @property
    def signalled(self) -> bool:
        """Whether it was asked to stop."""
        return self._signals > 0

    def run(self, give_up: float = math.inf, last: Iterable[Taken] = ()) -> None:
        """Work until done, signalled, or `give_up` seconds pass with nothing acknowledged.

        Then sends `last`, closes the sensors, and raises the first failure: of the feed, or a
        `SensorError`.
        """
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._on_signal)
        if sys.platform == "win32":  # how one program there asks another to stop
            signal.signal(signal.SIGBREAK, self._on_signal)
        feeding = threading.Thread(target=self._feed_all, name="feed", daemon=True)
        feeding.start()
        try:
            self._supervise(feeding, give_up)
            ending = threading.Thread(target=self._send_last, args=(last,), daemon=True)
            ending.start()
            ending.join(_LAST_SECONDS)
            if self._signals:
                self._flush()
        finally:
            failure = self._close()
        if failure:
            raise failure

    def _on_signal(self, *_: object) -> None:
        self._signals += 1

    def _feed_all(self) -> None:
        outcomes: SimpleQueue[Exception | None] = SimpleQueue()
        for feed in self._feeds:
            threading.Thread(target=self._pump, args=(*feed, outcomes), daemon=True).start()
        for _ in self._feeds:
            if failure := outcomes.get():
                self._failure = failure
                break
        for sensor in self._sensors:
            with suppress(SensorError):  # the supervisor tells of it
                sensor.flush(math.inf)
                sensor.verify()  # even with no input, a wrong token is an error

    def _pump(
        self, feed: Feed, handing_over: threading.Lock, outcomes: SimpleQueue[Exception | None]
    ) -> None:
        try:
            for taken in feed:
                index, *batch = taken
                with handing_over, suppress(Refused):
                    # Ctrl-C on a pipeline ends the input and signals at the same moment.
                    if self._signals and not isinstance(taken, Withheld):
                        break
                    self._sensors[index].send_many(*batch)
        except Exception as error:
            outcomes.put(error)
        else:
            outcomes.put(None)

    def _send_last(self, last: Iterable[Taken]) -> None:
        for index, values, times in last:
            with suppress(SensorError):  # closing tells of it
                self._sensors[index].send_many(values, times)

    def _supervise(self, feeding: threading.Thread, give_up: float) -> None:
        acknowledged, progressed, busy = 0, time.monotonic(), True
        while busy and not self._signals:
            feeding.join(_TICK_SECONDS)
            busy = feeding.is_alive()
            self._check_sensors()
            if give_up == math.inf:
                continue
            done = self.counts.acknowledged
            if not self._pending() or done > acknowledged:
                acknowledged, progressed = done, time.monotonic()
            elif time.monotonic() - progressed > give_up:
                return

    def _check_sensors(self) -> None:
        for sensor in self._sensors:
            if (error := sensor.error) and sensor not in self._refused:
                is_last = len(self._refused) == len(self._sensors) - 1
                if is_last or not (isinstance(error, Refused) and sensor.welcomed):
                    raise error
                self._refused[sensor] = error
                log.error("%s The other sensors go on.", error)

    def _pending(self) -> bool:
        return any(each.counts.pending for each in self._sensors if each not in self._refused)

    def _flushed(self) -> bool:
        try:
            for sensor in self._sensors:
                if sensor not in self._refused:
                    sensor.flush(0)
        except SensorError:
            return False
        return True

    def _flush(self) -> None:
        """Wait a little for the acknowledgements; a second signal ends the wait."""
        began, before = time.monotonic(), self.counts.acknowledged
        while self._signals < 2 and (waited := time.monotonic() - began) < _BUSY_FLUSH_SECONDS:
            if waited > FLUSH_SECONDS and self.counts.acknowledged == before:
                return
            if not any(lock.locked() for _, lock in self._feeds) and self._flushed():
                return
            time.sleep(_TICK_SECONDS / 5)

    def _close(self) -> Exception | None:
        # The feeds' failure as it stands: closing fails them too.
        failure = self._failure or next(iter(self._refused.values()), None)
        for sensor in self._sensors:
            try:
                sensor.close(timeout=0)
            except SensorError as error:
                failure = failure or error
        return failure
