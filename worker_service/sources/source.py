"""What a source is, what it gives, and how it is kept going through its failures."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self, TypeAlias

from truemean.errors import InputError
from worker_service.pacing import Backoff, Complaint, log


class NoReading(Exception):
    """A line, message or probe gave no reading. It is counted and reported, and no more."""


class NotOurs(NoReading):
    """A line or message is about another device, which is no fault."""


class SourceError(Exception):
    """The source has failed, and may work again."""


class Sample(float):
    """A reading with what its payload says about it.

    Attributes:
        time: When it was taken, in Unix time; NaN if that is not said.
        series: What tells its series from others, such as a topic or a device's id.
    """

    __slots__ = ("series", "time")
    time: float
    series: Mapping[str, str]

    def __new__(
        cls, value: float, time: float = math.nan, series: Mapping[str, str] | None = None
    ) -> Self:
        sample = super().__new__(cls, value)
        sample.time, sample.series = time, series or {}
        return sample


class For(NamedTuple):
    """What a shared source has for one of its readers. What is not so wrapped is for them all."""

    reader: int
    readings: "Readings"
    failure: InputError | None = None  # why this reader can have no more


Readings: TypeAlias = list[float | NoReading | For]


class Source(ABC):
    """A supply of readings.

    Attributes:
        name: What to call it in messages; never with a password in it.
        can_wait: Whether it loses nothing by being kept waiting, as a pipe or a recording.
        repeats: Whether it gives the same dated sample each time that it is asked.
    """

    name: str
    can_wait = False
    repeats = False

    @abstractmethod
    def read(self) -> Iterator[Readings]:
        """Yield readings as they come, and return at their end.

        After a `SourceError` or an `OSError` it is called again, and must not repeat itself.
        An `InputError` means that trying again is no use.
        """

    def close(self) -> None:  # noqa: B027
        """End whatever would outlive the process. Another thread may be in `read`."""


def retried(source: Source) -> Iterator[Readings]:
    """All of a source's readings, through its failures."""
    backoff, complain, failed = Backoff(), Complaint(), False
    while True:
        try:
            for readings in source.read():
                if failed:
                    log.info("%s works again.", source.name)
                    backoff.reset()
                    failed = False
                yield readings
            return
        except (SourceError, OSError) as error:
            complain("%s: %s; will keep trying.", source.name, cause(error))
            failed = True
        time.sleep(backoff.pause())


def cause(error: Exception) -> str:
    """An error as a clause for a message."""
    return (getattr(error, "strerror", None) or str(error) or type(error).__name__).rstrip(".")
