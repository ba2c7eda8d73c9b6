"""Feeds an iterative estimator as the server does."""

import numpy as np

from truemean.statistics import Statistics


class Feed:
    """An iterative estimator with the statistics that it reads."""

    def __init__(self, kind, problem):
        self.estimator = kind(problem)
        self.statistics = Statistics.empty(len(problem.sensors), problem.half_life)
        self.now = 0.0

    def send(self, rows=(), values=(), now=None, budget=None):
        rows, values = np.asarray(rows, np.intp), np.asarray(values, np.float64)
        self.now = self.now if now is None else now
        self.statistics.add(rows, values, self.now)
        self.estimator.advance(rows, values, self.statistics, self.now, budget)
        return self

    def estimate(self):
        return self.estimator.estimate(self.statistics, self.now)
