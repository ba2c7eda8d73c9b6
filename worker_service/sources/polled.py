"""The sources that are asked at an interval: their timing, and the simplest of them, a file."""

import threading
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue

from truemean.durations import seconds
from worker_service.sources import NoReading, Readings, Source, SourceError, cause
from worker_service.sources.formats import Format
from worker_service.sources.kinds import FORMATS, Kind, Reader, Settings, same_file
from worker_service.sources.sharing import Several
from worker_service.sources.text import read_document

TIMED = ("every", "timeout")
POLLED = (*TIMED, *FORMATS, "metric")
LARGEST_DOCUMENT = 2 * 2**20
_MOST_STUCK = 16
_GRACE_SECONDS = 0.5  # lets a poll that keeps its own time say what it was waiting for
# Polls start one by one, each with a moment to itself. Hundreds at once would leave the thread that
# delivers no share of the interpreter; this way a shortage of time makes all poll less often.
_starting = threading.Lock()
_HEAD_START_SECONDS = 0.004


@dataclass(frozen=True)
class Schedule:
    """Ask every so many seconds, and give up on an answer after `timeout`."""

    every: float = 1.0
    timeout: float = 10.0

    @classmethod
    def of(cls, settings: Settings) -> "Schedule":
        """As the flags give it."""
        return cls(**{key: seconds(settings[key], f"--{key}") for key in TIMED if key in settings})


def one_poll(readers: Sequence[Reader]) -> tuple[Format, Schedule]:
    """A format and a schedule for all: as often as any asks, while each keeps its own rate."""
    schedules = [Schedule.of(reader.settings) for reader in readers]
    if len(readers) == 1:
        return readers[0].parse, schedules[0]
    every = min(each.every for each in schedules)
    shares = [every / each.every for each in schedules]
    parse = Several([reader.parse for reader in readers], shares)
    return parse, Schedule(every, max(each.timeout for each in schedules))


class Polled(Source):
    """A poll that fails or hangs is no reading, and the next is made at its usual time."""

    repeats = True

    def __init__(self, name: str, schedule: Schedule) -> None:
        self.name, self.schedule = name, schedule
        self._threads = threading.Semaphore(_MOST_STUCK)

    @abstractmethod
    def poll(self) -> Readings:
        """Ask once. May raise `SourceError` or `OSError`."""

    def read(self) -> Iterator[Readings]:
        every, start = self.schedule.every, time.monotonic()
        while True:
            try:
                yield self._poll_in_time()
            except TimeoutError:
                yield [NoReading(str(self.too_late()))]
            except (SourceError, OSError) as error:
                yield [NoReading(cause(error))]
            time.sleep(every - (time.monotonic() - start) % every)

    def _poll_in_time(self) -> Readings:
        """A driver or a name lookup can block beyond any timeout, so poll on a spare thread."""
        outcome: SimpleQueue[Readings | Exception] = SimpleQueue()

        def ask() -> None:
            try:
                outcome.put(self.poll())
            except Exception as error:
                outcome.put(error)
            finally:
                self._threads.release()

        if not self._threads.acquire(blocking=False):
            raise SourceError(f"the last {_MOST_STUCK} attempts still hang")
        with _starting:
            asking = threading.Thread(target=ask, daemon=True)
            asking.start()
            asking.join(_HEAD_START_SECONDS)
        try:
            result = outcome.get(timeout=self.schedule.timeout + _GRACE_SECONDS)
        except Empty:
            raise self.too_late() from None
        if isinstance(result, Exception):
            raise result
        return result

    def too_late(self) -> SourceError:
        """The error for a poll that has run out of time."""
        return SourceError(f"no answer within {self.schedule.timeout:g} s")


def bounded(document: bytes) -> bytes:
    """The document, unless it has grown too large to hold."""
    if len(document) > LARGEST_DOCUMENT:
        raise SourceError(f"it gives more than {LARGEST_DOCUMENT // 2**20} MiB")
    return document


class PolledFile(Polled):
    """A file that always holds the present value, as in sysfs and for 1-Wire."""

    def __init__(self, path: Path, parse: Format, schedule: Schedule) -> None:
        super().__init__(str(path), schedule)
        self._path, self._parse = path, parse

    def poll(self) -> Readings:
        with self._path.open("rb") as file:
            return read_document(bounded(file.read(LARGEST_DOCUMENT + 1)), self._parse)


KINDS = [
    Kind(
        "--read FILE",
        "Read a whole file at an interval, as in sysfs.",
        lambda readers: PolledFile(readers[0].settings["read"], *one_poll(readers)),
        takes=POLLED,
        place=same_file("read"),
    )
]
