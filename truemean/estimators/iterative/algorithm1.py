"""Algorithm 1 to the letter, with the order of arrival in place of the server's uniform draw."""

import numpy as np

from truemean.arrays import Indices, Vector
from truemean.estimators.iterative.base import Iterative, State
from truemean.estimators.iterative.rounds import Rounds
from truemean.estimators.iterative.rules import (
    alpha,
    beta,
    mean_step,
    sign_step,
    sync_mean_step,
    sync_sign_step,
)
from truemean.problem import Problem
from truemean.statistics import Statistics


class Algorithm1(Iterative):
    """One step per reading, or per round. Right only if all sensors send equally often.

    Over budget, it skips readings or rounds at random, which leaves each sensor its share.

    Attributes:
        y: Its own estimate of each sensor's mean.
    """

    name = "algorithm1"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.y = np.zeros(len(problem.sensors))
        self._columns = problem.design.indices.astype(np.intp)
        self._rounds = Rounds(problem)
        self._attended = np.zeros(len(problem.sensors), np.intp)
        self._tail.add(self.x, self._alpha())

    def advance(
        self,
        rows: Indices,
        values: Vector,
        statistics: Statistics,
        now: float,
        budget: int | None = None,
    ) -> None:
        if self.problem.mode == "sync":
            rounds = self._rounds.add(rows, values, now)
            for index in self._spread(len(rounds), budget):
                self._round(*rounds[index])
        else:
            sensors = np.arange(len(self.y))
            for index in self._spread(len(rows), budget):
                self._reading(rows[index], sensors, values[index])

    def _reading(self, row: int, sensors: Indices, value: float) -> None:
        self._row_step(row, self.y[row], self._alpha())
        self.y = mean_step(self.y, sensors == row, value, self._beta(self.steps))
        self._count_step()

    def _round(self, rows: Indices, values: Vector) -> None:
        """The paper has no absentees. Here one keeps its y, and β goes by rounds attended."""
        step = self._alpha() / (len(self.y) if self.problem.sync_step == "average" else 1)
        self._attended[rows] += 1
        self.x = sync_sign_step(self.x, self._matrix, self.y, step, self._box, self._attended > 0)
        self.y[rows] = sync_mean_step(self.y[rows], values, self._beta(self._attended[rows] - 1))
        self._count_step()

    def _row_step(self, row: int, mean: float, step: float) -> None:
        """The asynchronous step, on just the unknowns that this row reads."""
        if isinstance(self._matrix, np.ndarray):
            self.x = sign_step(self.x, self._matrix[row], mean, step, self._box)
            return
        span = slice(self._matrix.indptr[row], self._matrix.indptr[row + 1])
        columns, entries = self._columns[span], self._matrix.data[span]
        self.x[columns] = sign_step(self.x[columns], entries, mean, step, self._box.only(columns))

    def _count_step(self) -> None:
        self.steps += 1
        self._tail.add(self.x, self._alpha())

    def _alpha(self) -> float:
        return alpha(self.problem.steps, self.steps, self.problem.horizon)

    def _beta(self, t: int | Indices) -> float | Vector:
        return beta(self.problem.steps, t, self.problem.horizon)

    def _spread(self, due: int, budget: int | None) -> Indices:
        """Which of the steps that are due to take."""
        taken = self._affordable(due, budget)
        if taken == due:
            return np.arange(due)
        # A fixed stride could fall in step with sensors that take turns, and hear only one.
        return np.sort(np.random.default_rng(self.steps).choice(due, taken, replace=False))

    def _save(self) -> State:
        return {"y": self.y, "attended": self._attended, "waiting": self._rounds.waiting}

    def _load(self, state: State) -> None:
        self.y, self._attended = state["y"], state["attended"]
        self._rounds.waiting = state["waiting"]
