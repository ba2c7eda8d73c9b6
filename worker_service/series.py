"""Keeps a sensor to one series.

A label like `device` names a series, so a second value of it is a second series. A bare `id` may
instead number the messages, and only what follows can tell: a device's id recurs, and a message's
does not. So from the second id on, values are withheld until one recurs or enough have not.
"""

import re
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

FRESH_IDS = 10  # so many in a row are taken for numbers of messages
_REMEMBERED_IDS = 200  # below 255, so that a counter of one byte may wrap
_MOST_WITHHELD = 10_000  # a polled source may show one message for ever
_MAY_NUMBER = re.compile(r"(\$.*\.)?(_?id|sn|serial)", re.IGNORECASE)


class Clash(NamedTuple):
    """A label, and what it says in each of two series."""

    key: str
    first: str
    second: str


class _Ids:
    """What one label that may number the messages has said lately."""

    def __init__(self, polled: bool) -> None:
        self.recent: deque[str] = deque(maxlen=_REMEMBERED_IDS)
        self.numbers_messages = False
        self._polled, self._recurred, self._value = polled, False, 0.0

    @property
    def in_doubt(self) -> bool:
        return len(self.recent) > 1 and not self.numbers_messages

    def rival_of(self, label: str, value: float) -> str | None:
        """Note an id, and give that of another device if it is now plain that there are two."""
        recent, shown_again = self.recent, self._polled and value == self._value
        self._value = value
        if recent and label == recent[-1]:
            self._recurred |= not (shown_again or self.numbers_messages)
        else:
            self._recurred |= label in recent
            recent.append(label)
        if self._recurred and len(recent) > 1:
            return next(other for other in recent if other != label)
        self.numbers_messages |= len(recent) >= FRESH_IDS
        return None


class OneSeries:
    """Passes values on, in order, once they are known to be of the first one's series.

    Args:
        polled: Whether the source may show one message several times.

    Attributes:
        withheld: The values in doubt, each with the moment at which it came.
        clash: What has shown a second series, after which nothing more may be added.
    """

    def __init__(self, polled: bool) -> None:
        self.withheld: list[tuple[float, float]] = []
        self.clash: Clash | None = None
        self._polled = polled
        self._first: dict[str, str] = {}
        self._ids: dict[str, _Ids] = {}

    @property
    def doubted(self) -> str | None:
        """The label for which values are withheld."""
        return next((key for key, ids in self._ids.items() if ids.in_doubt), None)

    def add(self, value: float, labels: Mapping[str, str], now: float) -> list[tuple[float, float]]:
        """The values that this one clears, each with the moment at which it came."""
        for key, label in labels.items():
            if label and (clash := self._clash(key, label, value)):
                self.clash, self.withheld = clash, []
                return []
        self.withheld.append((value, now))
        return [] if self.doubted and len(self.withheld) < _MOST_WITHHELD else self.release()

    def release(self) -> list[tuple[float, float]]:
        """Give up the withheld values: no id has recurred, and there is no more to wait for."""
        cleared, self.withheld = self.withheld, []
        for ids in self._ids.values():
            ids.numbers_messages |= ids.in_doubt
        return cleared

    def _clash(self, key: str, label: str, value: float) -> Clash | None:
        if key not in self._first:
            self._first[key] = label
            if _MAY_NUMBER.fullmatch(key):
                self._ids[key] = _Ids(self._polled)
        first = self._first[key]
        if key not in self._ids:
            return None if label == first else Clash(key, first, label)
        if (rival := self._ids[key].rival_of(label, value)) is None:
            return None
        return Clash(key, first, rival if label == first else label)
