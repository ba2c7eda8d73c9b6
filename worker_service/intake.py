"""From what a source gives to what its sensors send.

The rules this module keeps:

- Two series are never mixed unasked. A sensor that meets a second stops, and says how to choose.
- A dated sample that a source shows again is not new.
- Whatever is left out is counted and reported, except what is plainly for another sensor.
"""

import math
import shlex
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files.times import moment
from worker_service import clock
from worker_service.pacing import Complaint, log
from worker_service.sources import For, NoReading, NotOurs, Readings, Sample, Source, retried

_CLOCKS_DIFFER_SECONDS = 60.0
_UNMATCHED_SECONDS = 60.0


class Taken(NamedTuple):
    """Values for the sensor with this index, with their Unix times if any has one."""

    sensor: int
    values: Vector
    times: Vector | None = None


class Intake:
    """One sensor's readings in the problem's units, with a count of those that were none.

    Args:
        mix: Whether several series may count as one.
        name: The sensor's, for messages, where a process has several.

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
    ) -> None:
        self.source, self.name = source, name
        self.title = source.name if name is None else f"{name}: {source.name}"
        self.taken = self.skipped = 0
        self.ended = False
        self.newest = -math.inf
        self.failure: InputError | None = None
        self.passed: NotOurs | None = None
        self._scale, self._offset, self._count, self._mix = scale, offset, count, mix
        self._series: dict[str, str] = {}
        self._began, self._noted = clock.now(), set[str]()
        self._complain = Complaint(most=5 if name is None else 1)

    def __iter__(self) -> Iterator[Vector]:
        """The values alone, of a source that no other sensor reads."""
        yield from (taken.values for taken in draw(self.source, {0: self}))
        if self.failure:
            raise self.failure

    def take(self, readings: Readings, quietly: bool = False) -> tuple[Vector, Vector | None]:
        """The values to send, and their times if any has one."""
        numbers = [each for each in readings if isinstance(each, float | int)]
        if len(numbers) < len(readings):
            for why in readings:
                if isinstance(why, NoReading):
                    self._skip(why, quietly)
        dated = False
        if Sample in map(type, numbers):
            numbers = self._of_one_series(numbers)
            if dated := not all(math.isnan(_time(each)) for each in numbers):
                numbers = self._new(numbers)
        wanted = numbers if self._count is None else numbers[: self._count - self.taken]
        self.taken += len(wanted)
        self.ended |= self.taken == self._count
        with np.errstate(over="ignore"):  # the server rejects and counts an infinity
            values = np.array(wanted, np.float64) * self._scale + self._offset
        return values, np.array([_time(each) for each in wanted]) if dated else None

    def fail(self, error: InputError) -> None:
        """Take no more."""
        self.failure, self.ended = error, True

    def _of_one_series(self, numbers: list[float]) -> list[float]:
        for place, each in enumerate(() if self._mix else numbers):
            for key, value in getattr(each, "series", {}).items():
                if (first := self._series.setdefault(key, value)) != value:
                    self.fail(InputError(f"{self.title} {_two_series(key, first, value)}"))
                    return numbers[:place]
        return numbers

    def _new(self, samples: list[float]) -> list[float]:
        """Oldest first, less those of the future and those that were taken before."""
        horizon = time.time() + _CLOCKS_DIFFER_SECONDS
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
        for intake in intakes.values():
            if not intake.ended:
                intake.fail(error)
                on_failure(intake)
    for intake in intakes.values():
        intake.ended = True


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
