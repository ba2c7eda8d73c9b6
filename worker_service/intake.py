"""From what a source gives to what its sensors send.

The rules this module keeps:

- Two series are never mixed unasked. A sensor that meets a second stops, and says how to choose.
- Values that are withheld until their series is plain keep their times, and go out at the end.
- A dated sample that a source shows again is not new.
- Whatever is left out is counted and reported, except what is plainly for another sensor.
"""

import math
import shlex
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files.times import moment
from worker_service import clock
from worker_service.pacing import Complaint, log
from worker_service.series import FRESH_IDS, OneSeries
from worker_service.sources import For, NoReading, NotOurs, Readings, Sample, Source, retried
from worker_service.sources.labels import CLOCKS_DIFFER_SECONDS

_UNMATCHED_SECONDS = 60.0


class Taken(NamedTuple):
    """Values for the sensor with this index, with their Unix times if any has one."""

    sensor: int
    values: Vector
    times: Vector | None = None


class Withheld(Taken):
    """Values that were read some time ago, so a worker that is stopping still sends them."""


class Intake:
    """One sensor's readings in the problem's units, with a count of those that were none.

    Args:
        mix: Whether several series may count as one.
        name: The sensor's, for messages, where a process has several.
        backdate: Whether a value that was withheld is given the time at which it came.

    Attributes:
        newest: The time of the latest dated sample that was taken.
        failure: Why it stopped early, if it did.
        passed: The last thing that was for another sensor.
    """

    def __init__(
        self,
        source: Source,
        scale: float,
        offset: float,
        count: int | None,
        mix: bool = False,
        name: str | None = None,
        backdate: bool = False,
    ) -> None:
        self.source, self.name = source, name
        self.title = source.name if name is None else f"{name}: {source.name}"
        self.taken = self.skipped = 0
        self.ended = False
        self.newest = -math.inf
        self.failure: InputError | None = None
        self.passed: NotOurs | None = None
        self._scale, self._offset, self._count, self._mix = scale, offset, count, mix
        self._series, self._backdate = OneSeries(source.repeats), backdate
        self._lock = threading.Lock()  # `rest` may be called from another thread
        self._began, self._noted = clock.now(), set[str]()
        self._complain = Complaint(most=5 if name is None else 1)

    def __iter__(self) -> Iterator[Vector]:
        """The values alone, of a source that no other sensor reads."""
        yield from (taken.values for taken in draw(self.source, {0: self}))
        if self.failure:
            raise self.failure

    def take(self, readings: Readings, quietly: bool = False) -> tuple[Vector, Vector | None]:
        """The values to send, and their times if any has one."""
        numbers = [each for each in readings if not isinstance(each, NoReading | For)]
        if len(numbers) < len(readings):
            for why in readings:
                if isinstance(why, NoReading):
                    self._skip(why, quietly)
        with self._lock:
            if not self._series.withheld and Sample not in map(type, numbers):
                return self._counted(numbers), None
            if not all(math.isnan(_time(each)) for each in numbers):
                numbers = self._new(numbers)
            return self._dated(numbers if self._mix else self._of_one_series(numbers))

    def rest(self) -> tuple[Vector, Vector | None]:
        """The same for what is still withheld, when no more will be read."""
        with self._lock:
            return self._dated(self._unproven())

    def fail(self, error: InputError) -> None:
        """Take no more."""
        self.failure, self.ended = error, True

    def _counted(self, numbers: list[float]) -> Vector:
        wanted = numbers if self._count is None else numbers[: self._count - self.taken]
        self.taken += len(wanted)
        self.ended |= self.taken == self._count
        # An overflow gives an infinity, which the server rejects and counts.
        return np.array([each * self._scale + self._offset for each in wanted], np.float64)

    def _dated(self, numbers: list[float]) -> tuple[Vector, Vector | None]:
        values = self._counted(numbers)
        times = np.array([_time(each) for each in numbers[: len(values)]])
        return values, None if np.isnan(times).all() else times

    def _of_one_series(self, numbers: list[float]) -> list[float]:
        series, now, cleared = self._series, clock.now(), list[tuple[float, float]]()
        room = math.inf if self._count is None else self._count - self.taken
        for each in numbers:
            if len(cleared) >= room:
                break
            cleared += series.add(each, getattr(each, "series", {}), now)
            if series.clash:
                self.fail(InputError(f"{self.title} {_two_series(*series.clash)}"))
                break
        values = self._as_of(cleared, now)
        if len(values) + len(series.withheld) >= room:
            return values + self._unproven()
        if series.withheld:
            self._note(
                "%s has changed. Values wait until %d in a row show that it only numbers the "
                "messages; --mix sends them at once.",
                series.doubted,
                FRESH_IDS,
            )
        return values

    def _unproven(self) -> list[float]:
        if self._series.withheld:
            message = "%s: no %s came twice, so all count as one series. If not, give --where."
            log.warning(message, self.title, self._series.doubted)
        return self._as_of(self._series.release(), clock.now())

    def _as_of(self, cleared: list[tuple[float, float]], now: float) -> list[float]:
        """The values, of which those that have waited are dated to when they came."""
        return [
            Sample(value, time.time() - (now - came))
            if self._backdate and came < now and math.isnan(_time(value))
            else value
            for value, came in cleared
        ]

    def _new(self, samples: list[float]) -> list[float]:
        """Oldest first, less those of the future and those that were taken before."""
        horizon = time.time() + CLOCKS_DIFFER_SECONDS
        for each in samples:
            if _time(each) > horizon:
                self._skip(NoReading(f"{moment(_time(each))} is ahead of this machine's clock"))
        samples = sorted((each for each in samples if not _time(each) > horizon), key=_time)
        before, latest = self.newest, _time(samples[-1]) if samples else math.nan
        self.newest = max(before, latest)
        if not self.source.repeats:
            return samples
        if latest < before:
            self._skip(NoReading(f"its time has gone back from {moment(before)}"))
        elif latest == before:
            self._note("a sample is sent once, and the next when its time has changed.")
        return [each for each in samples if not _time(each) <= before]

    def _skip(self, why: NoReading, quietly: bool = False) -> None:
        if isinstance(why, NotOurs):
            if not self.taken and clock.now() - self._began > _UNMATCHED_SECONDS:
                self._note("nothing has matched --where yet; in one message, %s.", why)
            self.passed = why
            return
        self.skipped += 1
        if not quietly:
            self._complain("Skipped (%d so far): %s: %s", self.skipped, self.title, why)

    def _note(self, message: str, *arguments: object) -> None:
        if message not in self._noted:
            self._noted.add(message)
            log.info(f"%s: {message}", self.title, *arguments)


def _time(value: float) -> float:
    return getattr(value, "time", math.nan)


def _two_series(key: str, first: str, second: str) -> str:
    choose = {"the topic": "Name one topic", "the field": "Narrow --field"}.get(
        key, f"Choose one, as with --where {shlex.quote(f'{key}={first[:60]}')}"
    )
    return (
        f"holds two series: {key} is {first[:60]!r} in one, and {second[:60]!r} in another. "
        f"{choose}, or give --mix if they measure the same thing."
    )


def draw(
    source: Source,
    intakes: Mapping[int, Intake],
    on_failure: Callable[[Intake], None] = lambda intake: None,
) -> Iterator[Taken]:
    """What a source gives its readers, until all have ended. They are keyed by sensor, in order."""
    readers, left = list(intakes.items()), len(intakes)
    try:
        for readings in retried(source):
            for part, common in _parts(readings, len(readers)):
                sensor, intake = readers[part.reader]
                if intake.ended:
                    continue
                # The source's own failure counts for each reader, and is told once.
                values, times = intake.take(part.readings, quietly=common and part.reader > 0)
                if part.failure:
                    intake.fail(InputError(f"{intake.title}: {part.failure}"))
                if len(values):
                    yield Taken(sensor, values, times)
                if intake.failure:
                    on_failure(intake)
                left -= intake.ended
            if not left:
                return
    except InputError as error:
        yield from rest_of(intakes)
        for intake in intakes.values():
            if not intake.ended:
                intake.fail(error)
                on_failure(intake)
    yield from rest_of(intakes)
    for intake in intakes.values():
        intake.ended = True


def rest_of(intakes: Mapping[int, Intake]) -> Iterator[Taken]:
    """What they still withhold, once their input has ended or the worker is to stop."""
    for sensor, intake in intakes.items():
        values, times = intake.rest()
        if len(values):
            yield Withheld(sensor, values, times)


def _parts(readings: Readings, readers: int) -> Iterator[tuple[For, bool]]:
    """Each reader's part, and whether that is common to all."""
    common, parts = readings, dict[int, For]()
    if For in map(type, readings):
        common = [each for each in readings if not isinstance(each, For)]
        for each in readings:
            if isinstance(each, For):
                earlier = parts.setdefault(each.reader, each)
                if earlier is not each and not earlier.failure:
                    earlier.readings.extend(each.readings)
                    parts[each.reader] = earlier._replace(failure=each.failure)
    yield from ((For(reader, common), True) for reader in range(readers if common else 0))
    yield from ((part, False) for part in parts.values() if part.readings or part.failure)
