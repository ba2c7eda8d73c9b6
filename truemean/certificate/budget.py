"""A time limit, shared out among the stages of a check."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from truemean.errors import InputError

TIME_LIMIT = 10.0  # seconds
_LONGEST_DEAF_SPELL = 1.0


class OutOfTime(Exception):
    """The stage must stop, and keep what it has proven."""


@dataclass
class Budget:
    """Work calls `tick` often. The arguments are those of `check`."""

    seconds: float
    clock: Callable[[], float]
    progress: Callable[[str, float], None] | None = None
    cancelled: Callable[[], bool] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.seconds < math.inf:
            raise InputError(f"The time limit must be positive and finite, not {self.seconds}.")
        self._end = self._deadline = self.clock() + self.seconds
        self._stage = ""

    @contextmanager
    def stage(self, name: str, fraction: float) -> Iterator[None]:
        """Run a block until it ends, or has used this fraction of the time that is left."""
        now = self.clock()
        self._stage, self._deadline = name, now + fraction * (self._end - now)
        with suppress(OutOfTime):
            yield

    def spent(self) -> bool:
        """As `tick`, for work that stops by itself: whether the stage's time is up."""
        try:
            self.tick()
        except OutOfTime:
            return True
        return False

    def tick(self) -> float:
        """Report progress, and return how long the next call into a solver may take.

        Raises:
            OutOfTime: If the stage's time is up, or the check was cancelled.
        """
        now = self.clock()
        if self.progress:
            self.progress(self._stage, min(1, 1 - (self._end - now) / self.seconds))
        if now >= self._deadline or (self.cancelled and self.cancelled()):
            raise OutOfTime
        return min(self._deadline - now, _LONGEST_DEAF_SPELL if self.cancelled else math.inf)
