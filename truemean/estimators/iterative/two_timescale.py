"""The paper's iteration, made independent of who sends how often, and of the units.

The rules this module keeps:

- y is each sensor's own mean, and the row of each step is drawn here, uniformly. The paper's key
  lemma holds for any y, so its argument carries over.
- Whatever sets the number or the length of the steps is capped at the (m+1)-th largest among the
  sensors, which lies within the range of the honest ones.
- New evidence makes old steps count for less, so neither α nor the tail average falls behind it.
- It reads nothing but the statistics, so replicas need share nothing else.
"""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.estimators.iterative.base import Iterative, State
from truemean.estimators.iterative.metric import Metric
from truemean.estimators.iterative.rules import alpha
from truemean.estimators.scope import heard_from
from truemean.problem import MAX_MAGNITUDE, Problem
from truemean.statistics import Statistics, fade

# From x, and the number of the step within its stretch, to the next x.
_Step: TypeAlias = Callable[[Vector, int], Vector]

# Steps between two looks at the residuals.
_STRETCH, _SYNC_STRETCH = 128, 16
# Passes over the rows to one tick of the step-size schedule.
_PASSES = 10
# The first step, as a share of the largest honest residual. Near 1, steps would feed on themselves.
_GAIN = 0.3


class TwoTimescale(Iterative):
    """Sign steps towards the sensors' means: `horizon` of them for evidence that is all new."""

    name = "two-timescale"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._synchronous = problem.mode == "sync"
        self._tick = _PASSES * (1 if self._synchronous else len(problem.sensors))
        self._horizon = math.ceil(problem.horizon / self._step_cost)
        self._due = 0.0
        self._senders = 0
        self._pace = 0.0  # the readings so far, with the m busiest sensors capped
        self._tail.add(self.x, 1.0)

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
        news = self._news(statistics, now)
        self._tail.fade(1 - news)
        self._due = min(self._due + news * self._horizon, self._horizon)
        count = self._affordable(int(self._due), budget)
        self._due -= count
        means = statistics.records["mean"].copy()
        length = _SYNC_STRETCH if self._synchronous else _STRETCH
        for done in range(0, count, length):
            self._stretch(means, heard, min(length, count - done))

    def _news(self, statistics: Statistics, now: float) -> float:
        """The share of the evidence that came since the last call."""
        counts, weights = statistics.records["count"], statistics.records["weight"]
        senders, pace = int(np.count_nonzero(counts)), self._vouched_total(counts)
        joined, added = senders != self._senders, pace - self._pace
        self._senders, self._pace = senders, pace
        if joined or added < 0:  # or a sensor was reset: the objective is a new one
            return 1.0
        if self.problem.half_life is not None:
            ages = np.maximum(now - statistics.records["newest"], 0)
            weights = weights * fade(ages, self.problem.half_life)
        return min(added / self._vouched_total(weights), 1.0)

    def _stretch(self, means: Vector, heard: Mask, count: int) -> None:
        """Some steps of one size, which follows the honest residuals down."""
        ticks = max(self._horizon / self._tick, 1)
        weight = alpha(self.problem.steps, self._tail.age / self._tick, ticks)
        residual = self._largest_vouched(heard * np.abs(means - self._matrix @ self.x))
        size = weight * _GAIN * min(residual, MAX_MAGNITUDE) / self._reach
        plan = self._on_all_rows if self._synchronous else self._on_drawn_rows
        step = plan(means, heard, size, count)
        # Projecting costs more than stepping, and most stretches never touch the box.
        path = self._walk(step, count)
        if (self._box.project(path) != path).any():
            path = self._walk(lambda x, t: self._metric.towards(self._box, step(x, t)), count)
        self.x = path[-1].copy()
        self._tail.add(path.mean(axis=0), weight, count)
        self.steps += count

    def _walk(self, step: _Step, count: int) -> Matrix:
        return np.array(list(accumulate(range(count), step, initial=self.x))[1:])

    def _on_drawn_rows(self, means: Vector, heard: Mask, size: float, count: int) -> _Step:
        drawn = np.random.default_rng(self.steps).choice(np.flatnonzero(heard), count)
        rows = self._matrix[drawn]
        moves = size * _dense(rows @ self._metric.matrix)
        draws = list(zip(means[drawn].tolist(), _dense(rows), moves, strict=True))

        def step(x: Vector, t: int) -> Vector:
            mean, row, move = draws[t]
            residual = mean - row.dot(x)
            return x + move if residual > 0 else x - move if residual < 0 else x

        return step

    def _on_all_rows(self, means: Vector, heard: Mask, size: float, count: int) -> _Step:
        matrix, transposed, metric = self._matrix, self._matrix.T, self._metric.matrix
        sizes = size * heard
        return lambda x, _: x + metric @ (transposed @ (sizes * np.sign(means - matrix @ x)))

    @cached_property
    def _metric(self) -> Metric:
        return Metric(self.problem.design)

    @cached_property
    def _reach(self) -> float:
        """The most that a step of size 1 moves any residual."""
        leverage = self._metric.leverage
        return math.sqrt(leverage * len(self.problem.sensors)) if self._synchronous else leverage

    def _largest_vouched(self, per_sensor: Vector | Indices) -> float:
        """The (m+1)-th largest."""
        rank = -1 - self.problem.max_liars
        return float(np.partition(per_sensor, rank)[rank])

    def _vouched_total(self, per_sensor: Vector | Indices) -> float:
        return float(np.minimum(per_sensor, self._largest_vouched(per_sensor)).sum())

    def _save(self) -> State:
        return {"pacing": np.array([self._due, self._senders, self._pace])}

    def _load(self, state: State) -> None:
        self._due, senders, self._pace = state["pacing"].tolist()
        self._senders = int(senders)


def _dense(matrix: Matrix | Sparse) -> Matrix:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
