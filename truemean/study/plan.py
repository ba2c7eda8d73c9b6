"""What all experiments start from: a matrix with its true mean, and how large to make them."""

from typing import Any

import numpy as np

from truemean import paper
from truemean.errors import InputError
from truemean.problem import Problem
from truemean.study.trial import Trial

# The baselines hold dense N×d momenta and N×N×d distances for each run.
_MOST_DISTANCES = 2e7
_BOX_WIDTH = 30.0


class Plan:
    """The paper's network; or a user's matrix, with a mean drawn from inside its box."""

    def __init__(self, problem: Problem | None, quick: bool, seed: int) -> None:
        if seed < 0:
            raise InputError(f"The seed must be zero or more, not {seed}.")
        self._base = problem or paper.network()
        self.quick, self.seed, self.runs = quick, seed, 2 if quick else 10
        self.sensors, width = self._base.design.shape
        self.max_liars = self._base.max_liars
        if self.sensors**2 * width > _MOST_DISTANCES:
            raise InputError(
                f"The matrix is {self.sensors}x{width}, too large for the study's baselines: "
                f"sensors² times unknowns may be {_MOST_DISTANCES:,.0f} at most."
            )
        if not self._base.design.nnz:
            raise InputError("The matrix is all zeros, so there is nothing to estimate.")

        # The theorem needs a compact box, so close any open end.
        low, high = self._base.bounds.T
        low = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - _BOX_WIDTH, 0))
        high = np.where(np.isfinite(high), high, low + _BOX_WIDTH)
        self._bounds = np.column_stack((low, high))
        inside = np.random.default_rng(seed).uniform(0.15, 0.5, width)
        self.mean = paper.MEAN if problem is None else low + inside * (high - low)

    def problem(self, scale: float = 1, copies: int = 1, **settings: Any) -> Problem:
        """The matrix times `scale`, in a box that much wider, with `copies` of each sensor."""
        matrix = scale * np.repeat(self._base.design.toarray(), copies, axis=0)
        low, high = self._bounds.T
        bounds = np.column_stack((low, low + scale * (high - low)))
        return Problem(matrix, copies * self.max_liars, bounds=bounds, **settings)

    def doublings(self, last: int, count: int) -> list[int]:
        """`count` checkpoints up to `last`, each twice the one before; few and early if quick."""
        if self.quick:
            last, count = last // 64, min(count, 3)
        return [last >> k for k in reversed(range(count))]

    def trial(self, problem: Problem, liars: int | None = None, **settings: Any) -> Trial:
        """A trial in which the last rows lie: `max_liars` of them, unless told how many."""
        rows = len(problem.sensors)
        usual: dict[str, Any] = {
            "mean": self.mean,
            "runs": self.runs,
            "lying": list(range(rows - (problem.max_liars if liars is None else liars), rows)),
        }
        return Trial(problem=problem, seed=self.seed, **usual | settings)
