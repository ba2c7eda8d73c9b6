"""Holds each sensor to its rate. The numbers are in `limits.py`, and time is an argument.

Work is priced in the seconds that a sensor takes to earn it. Two things move the price: it falls
for a sensor that has the server to itself, and it rises for all while the server is busy.
"""

import math
import time
from collections.abc import Callable

from server_service import limits

_LOOK_SECONDS = 0.05  # between looks at how busy the server is
_EASING = 0.95  # the most that a slowdown eases by in that time, so a pause earns a flood little


class Allowances:
    """A token bucket per sensor, kept as the time at which all that it spent will be earned."""

    def __init__(self, processor_time: Callable[[], float] = time.thread_time) -> None:
        self.load, self._company = Load(processor_time), _Company()
        self._paid_at: dict[str, float] = {}

    def spend(self, sensor: str, seconds: float, now: float, *, timed: bool = False) -> None:
        """Use up what takes this long to earn: n calls take n / CALL_RATE.

        Work that was `timed` is a share of the server already, and is not slowed further.
        """
        self.load.look(now)
        if self._company.is_alone(sensor, now):
            seconds /= limits.ALONE_SPEEDUP
        elif not timed:
            seconds *= self.load.slowdown
        self._paid_at[sensor] = max(self._paid_at.get(sensor, now), now) + seconds

    def wait(self, sensor: str, now: float) -> float:
        """Seconds until the sensor may spend more; 0 if it may now."""
        return max(0.0, self._paid_at.get(sensor, now) - limits.BURST_SECONDS - now)


class Load:
    """No fixed rate suits every machine, so prices follow how much of a core the server uses.

    All sensors pay the same, and only those who ask the most reach the end of their allowance.

    Attributes:
        slowdown: How many times the usual price a sensor in company pays at present.
    """

    def __init__(self, processor_time: Callable[[], float]) -> None:
        self.slowdown = 1.0
        self._processor_time = processor_time
        self._looked_at, self._worked = -math.inf, 0.0

    def look(self, now: float) -> None:
        """Bring the slowdown up to date, unless that was done a moment ago."""
        if (elapsed := now - self._looked_at) >= _LOOK_SECONDS:
            worked = self._processor_time()
            self.slowdown = next_slowdown(self.slowdown, (worked - self._worked) / elapsed, elapsed)
            self._looked_at, self._worked = now, worked


def next_slowdown(slowdown: float, busy: float, elapsed: float) -> float:
    """After so many seconds in which the server used this share of a core."""
    # Cubed, since a saturated server cannot show how much more it is being asked for.
    wanted = slowdown * (busy / limits.BUSY_SHARE) ** 3
    least: float = slowdown * _EASING ** (elapsed / _LOOK_SECONDS)
    return min(max(wanted, least, 1), limits.BUSY_SLOWDOWN)


class _Company:
    """Who has been spending lately."""

    def __init__(self) -> None:
        self._latest: str | None = None
        self._latest_at = self._others_at = -math.inf

    def is_alone(self, sensor: str, now: float) -> bool:
        """Note that this sensor spends, and say whether no other has for `ALONE_SECONDS`."""
        if sensor != self._latest:
            self._latest, self._others_at = sensor, self._latest_at
        self._latest_at = now
        return now - self._others_at > limits.ALONE_SECONDS
