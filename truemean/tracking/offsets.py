"""When a convicted sensor's lie began, how large it is, and when it is over."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from truemean.arrays import Vector
from truemean.tracking.incidents import Incident, Register
from truemean.tracking.spans import LENGTHS

# A lie ends once the latest windows are e⁹, or 8,000, times likelier if the sensor is honest.
_CLEARED = 9.0
_CLEAN_WINDOWS = 2  # at least, so that one stray window does not cut an incident in two


@dataclass
class _Lie:
    """Page's cumulative sum: `odds` is the log likelihood ratio of the `hopeful` windows."""

    incident: Incident
    recent: deque[float] = field(default_factory=lambda: deque(maxlen=LENGTHS[-1]))
    total: float = 0.0
    windows: int = 0
    hopeful: list[tuple[float, float]] = field(default_factory=list)
    odds: float = 0.0

    @property
    def level(self) -> float:
        return sum(self.recent) / len(self.recent)

    def confirm(self, residuals: Sequence[float]) -> None:
        self.recent.extend(residuals)
        self.total, self.windows = self.total + sum(residuals), self.windows + len(residuals)
        self.incident.size = self.total / self.windows
        self.hopeful, self.odds = [], 0.0


class Offsets:
    """The sensors that stand convicted."""

    def __init__(self, register: Register) -> None:
        self.register = register
        self._lies: dict[int, _Lie] = {}

    def begin(self, row: int, residuals: Vector, starts: Sequence[float], named: float) -> float:
        """Open an incident, from the window at which a change of level fits best. Returns when."""
        there = np.flatnonzero(~np.isnan(residuals))[::-1]
        sums = np.cumsum(residuals[there])
        length = 1 + int(np.argmax(sums**2 / np.arange(1, len(sums) + 1)))
        self._lies[row] = lie = _Lie(self.register.begin(row, starts[there[length - 1]], named))
        lie.confirm(residuals[there[:length]][::-1].tolist())
        return lie.incident.since

    def follow(
        self, row: int, since: float, residual: float, error: float, bias: float, limit: float
    ) -> bool:
        """Take one window of a convicted sensor. Returns whether it has shown itself honest.

        Args:
            error, bias, limit: The residual's standard error, the most that honest offsets put
                into it, and the most that honesty explains in all.
        """
        lie = self._lies[row]
        from_lie = abs(residual - lie.level)
        from_honest = max(abs(residual) - bias, 0)
        lie.hopeful.append((since, residual))
        lie.odds += (from_lie - from_honest) / error * (from_lie + from_honest) / error / 2
        if lie.odds <= 0 or abs(residual) > limit:
            lie.confirm([each for _, each in lie.hopeful])
        elif len(lie.hopeful) >= LENGTHS[-1]:
            return True  # the longest span could not convict it now
        return lie.odds >= _CLEARED and len(lie.hopeful) >= _CLEAN_WINDOWS

    @property
    def levels(self) -> dict[int, float]:
        """The recent size of each lie, by row."""
        return {row: lie.level for row, lie in self._lies.items()}

    @property
    def settled(self) -> bool:
        """Whether no sensor is on its way to being cleared."""
        return not any(lie.hopeful for lie in self._lies.values())

    def confirm(self, row: int, residuals: Vector) -> None:
        """Take windows in which the lie persisted."""
        self._lies[row].confirm(residuals.tolist())

    def end(self, row: int, since: float) -> float:
        """Close an incident, by the window that starts at `since`. Returns when it ended."""
        hopeful = self._lies.pop(row).hopeful
        until = hopeful[0][0] if hopeful else since
        self.register.end(row, until)
        return until
