"""Lets several sensors read one source, each in its own way."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from truemean.errors import InputError
from worker_service.sources import For, Readings
from worker_service.sources.formats import Format

T = TypeVar("T")


class Several(Format):
    """Shows a text to each reader's format.

    Args:
        shares: The part of all texts that each is to see. Default: all of them.
    """

    def __init__(self, formats: Sequence[Format], shares: Sequence[float] | None = None) -> None:
        self._formats, self._shares = formats, shares or [1.0] * len(formats)
        self._credit = [1.0] * len(formats)

    def __call__(self, text: str) -> Readings:
        return self.each(lambda parse: parse.readings(text))

    def each(self, read: Callable[[Format], Readings]) -> Readings:
        """What `read` finds with the format of each reader whose turn it is."""
        found: Readings = []
        for reader, parse in enumerate(self._formats):
            if self._credit[reader] > 1 - 1e-9:
                self._credit[reader] -= 1
                found.append(read_for(reader, read, parse))
            self._credit[reader] += self._shares[reader]
        return found


def read_for(reader: int, read: Callable[[T], Readings], what: T) -> For:
    """One reader's part. What is hopeless for that reader does not stop the others."""
    try:
        return For(reader, read(what))
    except InputError as error:
        return For(reader, [], error)


def one_format(formats: Sequence[Format]) -> Format:
    """A format that serves all these readers."""
    return formats[0] if len(formats) == 1 else Several(formats)
