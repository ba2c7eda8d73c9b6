"""What one sensor may ask of the server. docs/security.md states these numbers."""

import math
import time
from collections.abc import Callable

from truemean import v1

MAX_VALUES = v1.MAX_BATCH_VALUES  # in a batch
MAX_BYTES = 2 * 2**20  # in a gRPC message, or an HTTP body once unzipped
MAX_JSON_MEMBERS = 50_000  # keys, objects and arrays: they cost far more to parse than numbers
# Telegraf sends 1,000 metrics at a time, with all their fields: this allows for over 200 each.
MAX_WIDE_BYTES = 8 * 2**20
MAX_WIDE_MEMBERS = 250_000
MAX_RUN_BYTES = v1.MAX_RUN_BYTES
MAX_SEQUENCE = 2**63 - 1  # the stores' integers are signed

MAX_STREAMS = 16  # open at once, per sensor
MAX_CALLS = 64  # HTTP requests and unary gRPC calls under way, per sensor
MAX_UNACKNOWLEDGED = 16  # batches of one stream; past this it is not read from
READ_AHEAD_BYTES = 2**16  # of one stream, beyond the message that is being read

HEAD_SECONDS = 10  # to send an HTTP request's headers
BODY_SECONDS = 30  # to send its body, or a unary call's message
IDLE_SECONDS = 300  # for a gRPC connection with no call on it
KEEPALIVE_SECONDS = 30  # between our pings, and to answer one
PING_SECONDS = 0.5  # at least, between a client's pings

# Per sensor and second. They draw on one allowance: half of one rate leaves half of each other.
CALL_RATE = 1_000
BATCH_RATE = 2_000
BYTE_RATE = 50_000_000
PARSING_RATE = 0.05  # seconds of processor time spent on its JSON
BURST_SECONDS = 0.1

# A sensor that has had the server to itself for this long hurts nobody by going faster.
ALONE_SECONDS = 1.0
ALONE_SPEEDUP = 10

# In company, the rates shrink while calls and commits use over this share of a processor core.
BUSY_SHARE = 0.4
BUSY_SLOWDOWN = 20  # at most

MAX_WAIT_SECONDS = 5  # a sensor over its rate waits; one further behind than this is refused
LINGER_SECONDS = 0.05  # before refusing a stranger, or a sensor that is over a limit


_LOOK_SECONDS = 0.05  # between looks at how busy the server is
_EASING = 0.95  # the most that a slowdown eases by in that time, so a pause earns a flood little


class Allowances:
    """A token bucket per sensor, kept as the time at which all that it spent will be earned.

    No fixed rate suits every machine, so spending costs more while the server is busy. All
    sensors pay the same, and only those who ask the most reach the end of their allowance.

    Attributes:
        slowdown: How many times the usual a sensor in company pays at present.
    """

    def __init__(self, processor_time: Callable[[], float] = time.thread_time) -> None:
        self.slowdown = 1.0
        self._processor_time = processor_time
        self._looked_at, self._worked = -math.inf, 0.0
        self._paid_at: dict[str, float] = {}
        self._latest: str | None = None
        self._shared_at = -math.inf  # when any sensor but the latest last spent
        self._spent_at = -math.inf

    def spend(self, sensor: str, seconds: float, now: float, *, timed: bool = False) -> None:
        """Use up what takes this long to earn: n calls take n / CALL_RATE.

        Work that was `timed` is a share of the server already, and is not slowed further.
        """
        if now - self._looked_at >= _LOOK_SECONDS:
            self._look(now)
        if sensor != self._latest:
            self._latest, self._shared_at = sensor, self._spent_at
        self._spent_at = now
        if now - self._shared_at > ALONE_SECONDS:
            seconds /= ALONE_SPEEDUP
        elif not timed:
            seconds *= self.slowdown
        self._paid_at[sensor] = max(self._paid_at.get(sensor, now), now) + seconds

    def wait(self, sensor: str, now: float) -> float:
        """Seconds until the sensor may spend more; 0 if it may now."""
        return max(0.0, self._paid_at.get(sensor, now) - BURST_SECONDS - now)

    def _look(self, now: float) -> None:
        worked, elapsed = self._processor_time(), now - self._looked_at
        excess = (worked - self._worked) / elapsed / BUSY_SHARE
        # Cubed, since a saturated server cannot show how much more it is being asked for.
        change = max(excess**3, _EASING ** (elapsed / _LOOK_SECONDS))
        self.slowdown = min(max(self.slowdown * change, 1), BUSY_SLOWDOWN)
        self._looked_at, self._worked = now, worked
