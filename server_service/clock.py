"""The time by which the server dates readings: the system's, less any sudden step.

A step that is over within `HOLD_SECONDS` changes nothing. One that lasts is followed.
"""

import logging
import threading
import time

from truemean.statistics import CLOCK_SLACK

HOLD_SECONDS = 10.0
# A step back of up to this is made gradually, so that time never repeats. So nothing that is stored
# should be further ahead, and replicas' clocks may differ by as much without harm to the store.
SLACK = CLOCK_SLACK
_DRIFT = 1.0  # seconds that the system's clock may move between two looks without a step

log = logging.getLogger(__name__)


class Clock:
    """Any thread may ask it.

    Attributes:
        steps: How many lasting steps it has followed.
    """

    def __init__(self) -> None:
        self.steps = 0
        self._lock = threading.Lock()
        self._looked = time.monotonic()
        self._offset = time.time() - self._looked
        self._stepped_at: float | None = None

    def now(self) -> float:
        """In Unix seconds."""
        with self._lock:
            steady = time.monotonic()
            gap = time.time() - steady - self._offset
            if abs(gap) <= _DRIFT:
                self._offset, self._stepped_at = self._offset + gap, None
            elif self._stepped_at is None:
                self._stepped_at = steady
                log.warning(
                    "The system's clock has jumped by %+.0f s. The server follows it only if that"
                    " lasts %.0f s.",
                    gap,
                    HOLD_SECONDS,
                )
            elif steady - self._stepped_at > HOLD_SECONDS:
                self._follow(gap, steady - self._looked)
            self._looked = steady
            return steady + self._offset

    def _follow(self, gap: float, elapsed: float) -> None:
        if -SLACK < gap < 0:
            self._offset += max(gap, -elapsed / 2)
            return
        self._offset, self._stepped_at, self.steps = self._offset + gap, None, self.steps + 1
        log.warning("The server has followed the system's clock, by %+.0f s.", gap)
