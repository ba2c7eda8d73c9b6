"""How much to send at once, how often to try again, and how often to say so."""

import logging
import math
import random
from collections.abc import Callable

from worker_service import clock

_PROMPT_SECONDS = 1.0

log = logging.getLogger("worker_service")


class BatchSize:
    """It grows while answers are prompt, so it fills a fast link and never times out on a slow one.

    Attributes:
        most: How many values the next message may hold.
    """

    def __init__(self, first: int, cap: int) -> None:
        self.most, self._first, self._cap = first, first, cap

    def adjust(self, sent: int, latency: float) -> None:
        """Note that a message of so many values took so many seconds to be answered."""
        if latency < _PROMPT_SECONDS:
            self.most = min(max(self.most, 2 * sent), self._cap)
        elif latency > 4 * _PROMPT_SECONDS:
            self.most = max(self.most // 2, self._first)


class Backoff:
    """Pauses that double up to a cap, jittered so that workers do not all return at once."""

    def __init__(self, first: float = 0.1, cap: float = 5.0) -> None:
        self._first, self._cap, self._next = first, cap, first

    def pause(self) -> float:
        """Seconds to wait after one more failure."""
        longest, self._next = self._next, min(2 * self._next, self._cap)
        return random.uniform(longest / 2, longest)

    def reset(self) -> None:
        """Note a success."""
        self._next = self._first


class Complaint:
    """A warning about one kind of trouble, logged a few times a minute at most.

    Args:
        tell: What logs it. That may be another `Complaint`, which many of these share.
    """

    def __init__(self, most: int = 1, tell: Callable[..., None] = log.warning) -> None:
        self._tell = tell
        self._most, self._made, self._since = most, 0, -math.inf

    def __call__(self, message: str, *arguments: object) -> None:
        now = clock.now()
        if now - self._since > 60:
            self._made, self._since = 0, now
        self._made += 1
        if self._made <= self._most:
            self._tell(message, *arguments)
