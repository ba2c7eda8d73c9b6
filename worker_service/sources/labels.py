"""What stands beside a value: whose it is, and when it was taken."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

from truemean.errors import InputError
from worker_service.sources import NoReading, NotOurs

_NAMING = re.compile(
    r"(device|dev|sensor|node|station|entity|probe|meter)?(id|name)|device|sensor|node|station"
    r"|probe|meter|deveui|mac(address)?|serial(number)?|sn|model|channel|valuetype|unit|tags"
    r"|deviceinfo|enddeviceids"
)
CLOCKS_DIFFER_SECONDS = 60.0  # how far a device's clock may be ahead of ours
_EARLIEST = 1e9  # the year 2001. Less is an uptime, or a clock that was never set.
_LATEST = 1e11  # in seconds the year 5138, and in milliseconds 1973


@lru_cache(maxsize=1024)
def names_a_series(key: str) -> bool:
    """Whether a field or column of this name says which device or quantity a value is of."""
    return bool(_NAMING.fullmatch(re.sub(r"[\s_-]", "", key.casefold())))


class Labels:
    """The flags `--where`, `--time` and `--time-zone`.

    Attributes:
        where: The value that each of some keys must have.
        time: The key of the time, if one is wanted.
        keys: All the keys that are looked up.
    """

    def __init__(
        self, where: Sequence[str] = (), time: str | None = None, zone: str | None = None
    ) -> None:
        self.where: dict[str, str] = {}
        for condition in where:
            key, equals, wanted = (part.strip() for part in condition.partition("="))
            if not key or not equals or key in self.where:
                raise InputError(f"--where takes KEY=VALUE, once for a key, not {condition!r}.")
            self.where[key] = wanted
        if zone is not None and time is None:
            raise InputError("--time-zone needs --time.")
        self.time, self._zoned, self._zone = time, zone is not None, _zone(zone)
        self.keys = [*self.where, *([] if time is None else [time])]

    def check(self, look_up: Callable[[str], str | None]) -> float:
        """A value's Unix time, or NaN if none is asked for. Raises `NotOurs` for another's."""
        found = {key: look_up(key) for key in self.keys}
        for key, wanted in self.where.items():
            if (given := found[key]) != wanted:
                said = "is missing" if given is None else f"is {given[:60]!r}, not {wanted!r}"
                raise NotOurs(f"{key} {said}")
        if self.time is None:
            return math.nan
        if (stamp := found[self.time]) is None:
            raise NoReading(f"there is no time {self.time!r} beside the value")
        return unix_time(stamp) if re.fullmatch(r"[\d.eE+]+", stamp) else self._date(stamp)

    def _date(self, text: str) -> float:
        try:
            date = datetime.fromisoformat(text)
            stamp = (date if date.tzinfo else date.replace(tzinfo=self._zone)).timestamp()
        except (ValueError, OverflowError, OSError):
            raise NoReading(f"{text[:60]!r} is neither Unix time nor an ISO 8601 date") from None
        if not (date.tzinfo or self._zoned):
            raise NoReading(f"the time {text!r} names no zone; give --time-zone")
        if stamp < _EARLIEST:
            raise NoReading(f"the time {text!r} is of a clock that was never set")
        return stamp


def unix_time(text: str) -> float:
    """Seconds, from Unix time in s, ms, µs or ns, as its size shows."""
    try:
        stamp = float(text)
    except ValueError:
        stamp = math.nan
    for per_second in (1, 1e3, 1e6, 1e9):
        if _EARLIEST <= stamp / per_second < _LATEST:
            return stamp / per_second
    raise NoReading(f"the time {text[:60]!r} is not a Unix time since 2001")


def _zone(name: str | None) -> tzinfo | None:
    """None stands for this machine's own."""
    if name in (None, "local"):
        return None
    if name == "UTC":
        return UTC
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--time-zone takes UTC, local or a name like Europe/Berlin, not {name!r}."
        ) from None
