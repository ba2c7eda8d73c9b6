"""Where readings come from. Each module here is one kind of `Source`.

A worker imports only the one it uses, and with it that source's libraries.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TypeAlias

from worker_service.pacing import Backoff, Complaint, log


class NoReading(Exception):
    """A line, message or probe gave no reading. It is counted and reported, and no more."""


class SourceError(Exception):
    """The source has failed, and may work again."""


Readings: TypeAlias = list[float | NoReading]


class Source(ABC):
    """A supply of readings.

    Attributes:
        name: What to call it in messages; never with a password in it.
        can_wait: Whether it loses nothing by being kept waiting, as a pipe or a recording.
    """

    name: str
    can_wait = False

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
