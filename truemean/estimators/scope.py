"""What the sensors heard from can tell, whatever they say. It changes seldom, so it is cached."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from truemean.arrays import Mask, Sparse, Vector
from truemean.certificate.protection import protected
from truemean.estimate import Values
from truemean.estimators.regression import Regression, System
from truemean.problem import Problem


class Scope:
    """A problem cut down to the sensors heard from.

    Attributes:
        design: Their rows.
        lengths: The length of each of those rows; 1 for a zero row.
        targets: A row for each quantity to report: the unknowns, then with a basis B·theta.
    """

    def __init__(self, problem: Problem, heard: Mask) -> None:
        self.heard = heard
        self.design: Sparse = problem.design[heard]
        self.max_liars = min(problem.max_liars, self.design.shape[0])
        lengths = np.sqrt(self.design.power(2).sum(axis=1))
        self.lengths: Vector = np.where(lengths > 0, lengths, 1)
        self._unknowns, self._columns = problem.unknowns, problem.columns
        self.targets: Sparse = sparse.eye_array(len(problem.unknowns), format="csr")
        if problem.basis is not None:
            self.targets = sparse.vstack([self.targets, problem.basis], format="csr")

    @cached_property
    def determined(self) -> Mask:
        """The targets that lie in the span of the rows."""
        if not self.heard.any():
            return np.zeros(self.targets.shape[0], dtype=bool)
        system = System(self.design, self.lengths, self.targets)
        return ~np.isnan(Regression(system, np.zeros_like(self.lengths)).values)

    @cached_property
    def protected(self) -> Mask:
        """The targets that are proven recoverable, whatever m of the sensors say."""
        if not self.heard.any():
            return self.determined
        return protected(self.design, self.max_liars, self.targets)

    @cached_property
    def distinct_targets(self) -> int:
        """How many intervals have to hold at once. A basis often repeats the unknowns."""
        probe = np.random.default_rng(0).random(self.targets.shape[1])
        return len(np.unique(self.targets @ probe))

    def split(
        self, value: Vector, low: Vector, high: Vector, safe: Mask | None
    ) -> tuple[Values, Values | None]:
        """Figures for each target, as those of the unknowns and those of B·theta."""

        def named(names: tuple[str, ...], part: slice) -> Values:
            flags = None if safe is None else safe[part].copy()
            return Values(
                names=names, value=value[part], low=low[part], high=high[part], protected=flags
            )

        width = len(self._unknowns)
        expanded = named(self._columns, slice(width, None)) if len(value) > width else None
        return named(self._unknowns, slice(width)), expanded


_latest: WeakKeyDictionary[Problem, Scope] = WeakKeyDictionary()


def scope_of(problem: Problem, heard: Mask) -> Scope:
    """The scope of these sensors, reused while they stay the same."""
    scope = _latest.get(problem)
    if scope is None or not np.array_equal(scope.heard, heard):
        scope = _latest[problem] = Scope(problem, heard)
    return scope
