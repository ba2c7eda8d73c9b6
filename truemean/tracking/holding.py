"""Decides when what one window showed is held for the next ones, and for how long."""

import numpy as np

from truemean.estimate import Estimate
from truemean.estimators.verdict import Verdict
from truemean.tracking.habits import Habits
from truemean.tracking.moves import Moves
from truemean.tracking.offsets import Offsets
from truemean.tracking.recent import MEMORY
from truemean.tracking.runs import Run
from truemean.tracking.spans import Spans
from truemean.tracking.steady import Steady

LONGEST = 4096  # windows, after which all is learned afresh in any case
# Windows that are tried at a time. The fewest cost about as much as one. With more than the most,
# the work on those after the first that is not steady outweighs what is saved.
_FEWEST_AHEAD, _MOST_AHEAD = 32, 768


class Holding:
    """At most one `Steady`, which lasts the longer the longer nothing has happened."""

    def __init__(self, offsets: Offsets, spans: Spans) -> None:
        self._offsets, self._spans = offsets, spans
        self._steady: Steady | None = None
        self._left = 0  # windows, of those that it may judge
        self._calm = 0  # windows, since the state last changed
        self._state: object = None

    @property
    def ahead(self) -> int:
        """How many windows to try next; 0 if nothing is held."""
        return min(max(self._calm, _FEWEST_AHEAD), _MOST_AHEAD, self._left)

    def note(self, state: object, windows: int) -> None:
        """Take the status and the open incidents, as they were through the latest windows."""
        self._calm, self._state = (self._calm + windows) * (state == self._state), state

    def hold(
        self, habits: Habits, move: Moves, like: Estimate, verdict: Verdict, alarm: float
    ) -> None:
        """Hold what a window showed, if it is plain who lies."""
        plain = like.status == "ok" and not (like.moving or habits.scope.problem.angles)
        if plain and self._offsets.settled and np.array_equal(verdict.convicted, ~verdict.fit.used):
            self._steady = Steady(habits, move, like, verdict, alarm, self._offsets)
            # What is learned soon after an event is still coloured by it.
            self._left = LONGEST if self._calm > 2 * MEMORY else self._calm // 2

    def release(self) -> None:
        """Have the next window judged in full."""
        self._left = 0

    def judge(self, moves: Moves) -> Run | None:
        """The estimates of the first of these windows, as far as they are steady."""
        run = self._steady.judge(moves, self._spans) if self._steady else None
        self._left = self._left - len(run) if run else 0
        return run
