"""Remembers the last windows, and learns the sensors' habits from them."""

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.alone import borrow
from truemean.estimators.disagreement import Disagreement
from truemean.estimators.noise import MEDIAN_SQUARE, UNSEEN_EVENTS, ratio, step_of
from truemean.estimators.scope import Scope, scope_of
from truemean.problem import Problem
from truemean.tracking.habits import Habits
from truemean.tracking.lessons import OVERLAP, Lessons, learn, usual_square
from truemean.tracking.moves import Moves
from truemean.tracking.past import Past
from truemean.windows.table import quantile

MEMORY = 64  # windows

_LESSON_EVERY = 4  # windows
_FIRST_LESSON = 8
# Learning from so many sensors takes far longer than judging a window. It then waits until the
# windows seen have grown by half, or half of the memory is new.
_MANY = 2000


class Recent:
    """The last `MEMORY` windows. Arrays have a row for every sensor of the problem.

    Attributes:
        counts, times, samples: Those of the moves, with a column for each window.
        usual: What the samples have been, but for rare large ones.
        unit, step: The sensors' steps as their readings show them, and as declared if they are.
        reviewed: Whether these were worked out afresh for the latest window.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, count = problem, len(problem.sensors)
        self._past = Past(5, MEMORY, count)
        self.counts, self.times, self.samples, self._surprises, self._aligned = self._past.kept.mT
        self.usual, self.unit, self.step, self._freedom, self._surprise = np.zeros((5, count))
        self.reviewed = False
        self._lying: Mask = np.zeros(count, dtype=bool)
        self._lessons = Lessons.none(count)
        self._seen = self._taught = 0  # windows: so far, and at the last lesson

    def take(self, moves: Moves) -> None:
        """Add the next windows."""
        figures = moves.count, moves.time, moves.sample, moves.surprise, moves.aligned
        self._past.add(np.array([each[-MEMORY:] for each in figures]))
        self.counts, self.times, self.samples, self._surprises, self._aligned = self._past.kept.mT
        self._seen += int(moves.usable.any(axis=1).sum())

    def distrust(self, lying: Mask, since: Vector) -> None:
        """Learn nothing from these sensors' windows from then on, or a lie would pass for noise."""
        self._lying = lying.copy()
        self._aligned[lying] = np.where(
            self.times[lying] >= since[lying, None], np.nan, self._aligned[lying]
        )

    @property
    def freedoms(self) -> Matrix:
        """The degrees of freedom of each of the `samples`."""
        counts = self.counts
        return np.asarray(np.where(counts > 1, counts - 1, OVERLAP) * ~np.isnan(self.samples))

    def habits(self, latest: Moves) -> Habits | None:
        """Those of the sensors that can be judged in the latest window; None if there are none."""
        usable, new = latest.usable, self._seen - self._taught
        self.reviewed = len(usable) < _MANY or new >= min(self._taught, MEMORY) // 2
        if self.reviewed:
            self._review(latest)
        while usable.any():
            scope = scope_of(self._problem, usable)
            variance, freedom = self._variance(scope, self._freedom[usable])
            if not (unknown := np.isnan(variance)).any():
                return self._habits(scope, variance, freedom, latest)
            usable = scope.among_all(~unknown)
        return None

    def _review(self, latest: Moves) -> None:
        problem, freedoms = self._problem, self.freedoms
        self._freedom = freedoms.sum(axis=1)
        self._surprise = quantile(self._surprises[:, :-1] ** 2, 0.5) / MEDIAN_SQUARE
        self.usual = np.nan_to_num(usual_square(self.samples, freedoms))
        self.unit = step_of(latest.least_change, np.nan_to_num(latest.last), problem.kind == "held")
        self.step = np.where(np.isnan(problem.resolution), self.unit, problem.resolution)
        if (exact := problem.resolution == 0).any():  # rare events are then all the noise there is
            seen = ratio(np.nansum(self.samples * freedoms, axis=1), self._freedom)
            unseen = UNSEEN_EVENTS * self.unit**2 / np.maximum(latest.count, 1)
            self.usual = np.where(exact, seen + unseen, self.usual)

    def _variance(self, scope: Scope, freedom: Vector) -> tuple[Vector, Vector]:
        """The usual variance of one reading, and its degrees of freedom."""
        rows = scope.heard
        declared = self._problem.sigma[rows] ** 2
        variance, own = borrow(scope.peers, self.usual[rows], freedom, declared)
        steady = (self.usual[rows] == 0) & (freedom >= _FIRST_LESSON) & np.isnan(declared)
        variance, own = np.where(steady, 0, variance), np.where(steady, np.inf, own)
        if (lacking := np.isnan(variance)).any():
            found = Disagreement.of(scope, self._aligned[rows, -1])
            guess = found.variance() * self.counts[rows, -1]
            variance, own = np.where(lacking, [guess, found.freedom], [variance, own])
        return variance, own

    def _habits(self, scope: Scope, variance: Vector, freedom: Vector, latest: Moves) -> Habits:
        problem, rows = self._problem, scope.heard
        due = self._seen // _LESSON_EVERY > self._taught // _LESSON_EVERY
        due = self.reviewed and (due or self._seen < _FIRST_LESSON * 2)
        newcomer = np.isnan(self._lessons.tolerance[rows]).any()
        if due or newcomer:
            own = np.sqrt(variance * latest.share[rows])
            self._lessons = learn(
                scope, self._aligned, self.counts, own, self._lessons, self._lying
            )
            self._taught = self._seen
        # A declared sigma covers the rounding of a value whose step has not been seen.
        covered = ~np.isnan(problem.sigma) & np.isinf(latest.least_change)
        return Habits(
            scope,
            variance,
            freedom,
            own=self.usual[rows],
            surprise=self._surprise[rows],
            step=self.step[rows],
            coarse=np.where(covered & np.isnan(problem.resolution), 0, self.step)[rows],
            lessons=self._lessons[rows],
        )
