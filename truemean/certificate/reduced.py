"""A problem less its laws: the rows that can lie, over the unknowns that the laws leave free."""

from functools import cached_property

import numpy as np

from truemean.arrays import Indices, Sparse
from truemean.certificate.groups import by_group, renumbered
from truemean.certificate.protection import moves
from truemean.problem import Problem


class Reduced:
    """Every x that obeys the laws is `origin + freedom @ z`. The certificate works in z.

    Attributes:
        design: The sensors' rows, in z.
        sensors: Their names.
        hosts: The host of each, or None.
        groups: A number for each, from 0 with no gaps, shared by those that can lie together.
        settled: How many dimensions the laws take away.
    """

    def __init__(self, problem: Problem) -> None:
        rows = np.flatnonzero(~problem.is_law)
        self.problem, self.max_liars = problem, problem.max_liars
        self.design = self.restrict(problem.design[rows])
        self.sensors = [problem.sensors[row] for row in rows]
        self.hosts = [problem.hosts[row] for row in rows]
        self.groups = renumbered(problem.groups[rows])
        self.settled: int = len(problem.unknowns) - self.design.shape[1]

    def restrict(self, rows: Sparse) -> Sparse:
        """Rows over the unknowns, as rows over z."""
        return self.problem.lawful.restrict(rows) if self.problem.equals else rows

    def seers(self, directions: Sparse) -> Sparse:
        """Whether each group (a row of the result) sees each direction."""
        return by_group(moves(self.design, directions), self.groups)

    def liars(self, groups: Indices) -> list[str]:
        """What to call each of these groups."""
        rows = self._first_rows[groups].tolist()
        return [f"host {self.hosts[row]}" if self.hosts[row] else self.sensors[row] for row in rows]

    @cached_property
    def _first_rows(self) -> Indices:
        return np.unique(self.groups, return_index=True)[1]
