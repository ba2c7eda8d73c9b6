"""The methods that work from per-sensor statistics: the services' own code, and the oracle."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.estimators import DIRECT
from truemean.estimators.iterative import TwoTimescale, rules
from truemean.problem import Problem
from truemean.statistics import Statistics
from truemean.study.batch import Batch
from truemean.study.method import Method
from truemean.study.trial import Trial

Estimator: TypeAlias = Callable[[Problem, Statistics], Vector]

# Researchers' own; the services' are in DIRECT.
ESTIMATORS: dict[str, Estimator] = {}

# At each checkpoint, `two-timescale` may pass over the rows so many times.
_PASSES = 200


def estimator(function: Estimator) -> Estimator:
    """Enter a function of the per-sensor statistics in the study, under its name."""
    ESTIMATORS[function.__name__.replace("_", "-")] = function
    return function


class Served(Method):
    """Solved at checkpoints only. Until the next, a liar sees the last answer as x."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._solvers = [_solver(name, trial) for name, trial in batch.lanes]
        self._statistics = Statistics.empty(self.y.size)  # the lanes, end to end
        self._uncounted: list[tuple[Indices, Vector]] = []

    def feed(self, sent: Mask, readings: Matrix) -> None:
        self.n += len(sent)
        self.counts += sent.sum(axis=0)
        self.y += (sent * (readings - self.y)).sum(axis=0) / np.maximum(self.counts, 1)
        self._uncounted.append((np.flatnonzero(sent) % self.y.size, readings[sent]))
        if len(self._uncounted) * sent.size > 2**19:
            self._count()

    def answer(self) -> Matrix:
        self._count()
        lanes = np.split(self._statistics.records, len(self.y))
        answers = np.empty_like(self.x)
        for lane, (_, trial) in enumerate(self.batch.lanes):
            answers[lane] = self._solvers[lane](trial.problem, Statistics(lanes[lane].copy(), None))
        self.x = np.where(np.isnan(answers), self.x, answers)
        return answers

    def next_y(self, sent: Mask, readings: Matrix) -> Matrix:
        return rules.sync_mean_step(self.y, readings, sent / (self.counts + 1))

    def _count(self) -> None:
        if self._uncounted:
            slots, values = zip(*self._uncounted, strict=True)
            self._statistics.add(np.concatenate(slots), np.concatenate(values))
            self._uncounted = []


def _solver(name: str, trial: Trial) -> Estimator:
    if name in ESTIMATORS:
        return ESTIMATORS[name]
    if name == "oracle":
        return partial(_oracle, trial)
    if name == "two-timescale":
        return partial(_two_timescale, TwoTimescale(trial.problem))
    return lambda problem, statistics: DIRECT[name](problem, statistics, 0.0).value


def _oracle(trial: Trial, problem: Problem, statistics: Statistics) -> Vector:
    """Weighted least squares, told who lies and how noisy the rest are."""
    weights = trial.honest * np.sqrt(statistics.records["count"]) / trial.norms
    weighted = trial.matrix * weights[:, None]
    return np.asarray(np.linalg.lstsq(weighted, statistics.records["mean"] * weights)[0])


def _two_timescale(state: TwoTimescale, problem: Problem, statistics: Statistics) -> Vector:
    budget = _PASSES * (1 if problem.mode == "sync" else len(problem.sensors))
    state.advance(np.empty(0, np.intp), np.empty(0), statistics, 0.0, budget)
    return state.estimate(statistics, 0.0).value
