"""The settings of one simulation, and what comes out of it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from truemean import attacks
from truemean.arrays import Mask, Matrix, Vector
from truemean.problem import Problem

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Trial:
    """Some methods, each run on the same readings.

    Attributes:
        labels: What tells this trial from the others of its experiment.
        mean: The true mean of X.
        sigma: The standard deviation of each coordinate of X.
        shared_draw: Whether all sensors of a round see one draw of X, as in the paper's figure.
        lying: The rows that lie.
        rates: How often each sensor sends, in any unit. Asynchronous trials only.
        checkpoints: After how many steps to record the answers. A step is a reading or a round.
        decay: The baselines' step size is 1/(n+1)^decay.
    """

    labels: Row = field(default_factory=dict)
    problem: Problem
    mean: Vector
    sigma: float = 1.0
    shared_draw: bool = False
    lying: list[int]
    attack: str = "offset"
    rates: float | Vector = 1.0
    methods: list[str]
    checkpoints: list[int]
    decay: float = 0.5
    runs: int
    seed: int

    @cached_property
    def matrix(self) -> Matrix:
        return np.asarray(self.problem.design.toarray())

    @cached_property
    def honest(self) -> Mask:
        return ~np.isin(np.arange(len(self.matrix)), self.lying)

    @cached_property
    def norms(self) -> Vector:
        """The length of each row; 1 for a row of zeros, so that it can be divided by."""
        lengths = np.linalg.norm(self.matrix, axis=1)
        return np.where(lengths > 0, lengths, 1.0)

    @cached_property
    def push(self) -> Vector:
        """The side on which each sensor would lie, in league with the others."""
        return attacks.push(self.matrix, attacks.common_direction(self.matrix.T @ self.matrix))

    @property
    def synchronous(self) -> bool:
        return self.problem.mode == "sync"


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method's answers after n steps, a row per run. NaN where it gives none."""

    trial: Trial
    method: str
    n: int
    answer: Matrix
    iterate: Matrix

    def row(self, **measured: Any) -> Row:
        """A line of a CSV file."""
        return {**self.trial.labels, "method": self.method, "n": self.n, **measured}
