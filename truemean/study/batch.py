"""Runs that are simulated in step, because NumPy's cost here is per call and not per run."""

from collections.abc import Callable, Hashable

import numpy as np
from numpy.typing import ArrayLike

from truemean.arrays import Matrix
from truemean.estimators.iterative.rules import Box
from truemean.study.trial import Trial


class Batch:
    """Some methods of one kind, on some trials of one shape. A lane is one method's one run.

    Lanes lie along one axis, in the order: method, trial, run.

    Attributes:
        like: The first trial, for what they all have in common.
        matrix, box: Those of each lane.
    """

    def __init__(self, names: list[str], trials: list[Trial]) -> None:
        self.names, self.trials, self.like = names, trials, trials[0]
        self.shape = (len(names), len(trials), self.like.runs)
        self.lanes = [
            (name, trial) for name in names for trial in trials for _ in range(trial.runs)
        ]
        self.matrix = self.each(lambda trial: trial.matrix)
        self.box = Box(
            self.each(lambda trial: trial.problem.bounds[:, 0]),
            self.each(lambda trial: trial.problem.bounds[:, 1]),
        )

    def each(self, setting: Callable[[Trial], ArrayLike]) -> Matrix:
        """A setting of the trials, lane by lane."""
        return np.array([setting(trial) for _, trial in self.lanes], np.float64)


def shape_of(trial: Trial) -> Hashable:
    """Trials may share a batch if this is equal."""
    problem = trial.problem
    settings = problem.mode, problem.steps, problem.horizon, problem.max_liars
    return trial.matrix.shape, *settings, trial.runs, trial.seed, *trial.checkpoints
