"""The paper's iteration, made independent of who sends how often, and of the units.

The rules this module keeps:

- y is each sensor's own mean, and the row of each step is drawn here, uniformly. The paper's key
  lemma holds for any y, so its argument carries over.
- Whatever sets the number or the length of the steps is capped at the (m+1)-th largest among the
  sensors, which lies within the range of the honest ones.
- It reads nothing but the statistics, so replicas need share nothing else.
"""

import numpy as np

from truemean.arrays import Indices, Mask, Vector
from truemean.estimators.evidence import heard_from
from truemean.estimators.iterative.base import Iterative, State
from truemean.estimators.iterative.rules import alpha, sync_sign_step
from truemean.estimators.iterative.tail import TailAverage
from truemean.problem import Problem
from truemean.statistics import Statistics, fade

# Steps between two looks at the residuals.
_STRETCH = 128
# Passes over the rows to one tick of the step-size schedule.
_PASSES = 10


class TwoTimescale(Iterative):
    """Sign steps towards the sensors' means: `horizon` of them for evidence that is all new."""

    name = "two-timescale"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._due = 0.0
        self._senders = 0
        self._pace = 0.0  # the readings so far, with the m busiest sensors capped
        self._evidence = 0.0  # the same, faded
        self._time = -np.inf
        self._tail.add(self.x, 1.0)

        sizes = abs(problem.design)
        if problem.mode == "sync":
            self._tick = _PASSES
            self._reach = (sizes @ sizes.sum(axis=0)).max()
        else:
            self._tick = _PASSES * len(problem.sensors)
            self._reach = (sizes**2).sum(axis=1).max()

    def advance(
        self,
        rows: Indices,
        values: Vector,
        statistics: Statistics,
        now: float,
        budget: int | None = None,
    ) -> None:
        heard = heard_from(statistics, now)
        if np.count_nonzero(heard) <= self.problem.max_liars or not self._reach:
            return
        self._forget(now)
        self._earn(statistics.records["count"])
        count = self._affordable(int(self._due), budget)
        self._due -= count
        means = statistics.records["mean"].copy()
        for done in range(0, count, _STRETCH):
            self._stretch(means, heard, min(_STRETCH, count - done))

    def _forget(self, now: float) -> None:
        """Let the step counter fade with the readings, or α and the tail would fall behind them."""
        if self.problem.half_life is not None and now > self._time:
            factor = float(fade(np.asarray(now - self._time), self.problem.half_life))
            self._evidence *= factor
            self._tail.fade(factor)
            self._time = now

    def _earn(self, counts: Indices) -> None:
        """Add steps in proportion to the share of the evidence that is new."""
        senders = int(np.count_nonzero(counts))
        pace = float(np.minimum(counts, self._largest_vouched(counts)).sum())
        horizon = self.problem.horizon
        if senders != self._senders or pace < self._pace:
            # A sensor joined or was reset: the objective is a new one, so start over from here.
            self.x, self._tail = self.average, TailAverage()
            self._tail.add(self.x, self._alpha())
            self._due, self._evidence = horizon, pace
        elif news := pace - self._pace:
            self._evidence += news
            self._due = min(self._due + horizon * news / self._evidence, horizon)
        self._senders, self._pace = senders, pace

    def _stretch(self, means: Vector, heard: Mask, count: int) -> None:
        # In this unit, a step at α = 1 moves no residual by more than the largest honest one.
        unit = self._largest_vouched(heard * np.abs(means - self._matrix @ self.x)) / self._reach
        for row in np.random.default_rng(self.steps).choice(np.flatnonzero(heard), count).tolist():
            step = self._alpha()
            if self.problem.mode == "sync":
                self.x = sync_sign_step(self.x, self._matrix, means, unit * step, self._box, heard)
            else:
                self._row_step(row, means[row], unit * step)
            self._tail.add(self.x, step)
        self.steps += count

    def _alpha(self) -> float:
        ticks = max(self.problem.horizon / self._tick, 1)
        return alpha(self.problem.steps, self._tail.age / self._tick, ticks)

    def _largest_vouched(self, per_sensor: Vector | Indices) -> float:
        """The (m+1)-th largest."""
        rank = -1 - self.problem.max_liars
        return float(np.partition(per_sensor, rank)[rank])

    def _save(self) -> State:
        return {
            "pacing": np.array([self._due, self._senders, self._pace, self._evidence, self._time])
        }

    def _load(self, state: State) -> None:
        self._due, senders, self._pace, self._evidence, self._time = state["pacing"].tolist()
        self._senders = int(senders)
