"""Compares one sensor's noise with another's, without crossing units.

Rows that are linked through shared unknowns form a family. Within a family, the matrix itself says
how large each row's unit is: its `length`, by Curtis and Reid's scaling. That grows with the row's
unit, and no change of a column's unit alters one length against another.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from truemean.algebra.elimination import Elimination
from truemean.algebra.matrices import refilled, scale_rows
from truemean.algebra.sparse_inverse import sparse_plan
from truemean.arrays import Indices, Mask, Sparse, Vector
from truemean.problem import Problem
from truemean.ranking import beyond_liars_in, median_in

_MOST_STEPS = 2000
_LONGEST = 100  # in natural logarithms, so that a squared length stays finite


@dataclass(frozen=True, eq=False)
class Peers:
    """The families of some rows. Each method gives every row its own family's figure."""

    family: Indices
    lengths: Vector
    groups: Indices
    liars: int

    @classmethod
    def of(cls, problem: Problem) -> "Peers":
        """All the rows of a problem."""
        return cls(*_families(problem.design), problem.groups, problem.max_liars)

    def among(self, rows: Mask) -> "Peers":
        """Only these rows."""
        return Peers(self.family[rows], self.lengths[rows], self.groups[rows], self.liars)

    @property
    def yardsticks(self) -> list[Vector]:
        """What the sensors' noises may be in proportion to: their lengths, or one shared unit."""
        ones = np.ones(len(self.lengths))
        return [self.lengths] if np.allclose(self.lengths, 1) else [self.lengths, ones]

    def total(self, values: Vector | Mask) -> Vector:
        """The sum."""
        return np.asarray(np.bincount(self.family, values)[self.family], np.float64)

    def median(self, values: Vector) -> Vector:
        """The median, passing over NaN."""
        return median_in(self.family, self._count, values)[self.family]

    def beyond_liars(self, values: Vector, times: int = 1) -> Vector:
        """The largest value but for `times` × m sensors or hosts, passing over NaN; else NaN."""
        found = beyond_liars_in(self.family, self._count, values, self.groups, times * self.liars)
        return found[self.family]

    def lend(self, variance: Vector) -> Vector:
        """A variance for a sensor with none to trust, from those that are not NaN; else NaN.

        It is the (m+1)-th largest, and needs 2m+1 lenders: then honest ones lie on both sides of
        it. It goes by whichever yardstick makes the lenders most alike.
        """
        offers, spreads = [], []
        for yardstick in self.yardsticks:
            relative = variance / yardstick**2
            offers.append(self.beyond_liars(relative) * yardstick**2)
            logs = np.log(relative + 1e-300)
            spreads.append(np.nan_to_num(self.median(np.abs(logs - self.median(logs)))))
        lent = np.choose(np.argmin(spreads, axis=0), offers)
        return np.where(np.isnan(self.beyond_liars(variance, 2)), np.nan, lent)

    @property
    def _count(self) -> int:
        return int(self.family.max(initial=0)) + 1


def _families(design: Sparse) -> tuple[Indices, Vector]:
    """Least squares on log|a_ij| = r_i + c_j, over the graph that links rows to their columns."""
    height, width = design.shape
    entries = design.tocoo()
    ends = np.column_stack((entries.row, height + entries.col))
    links = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(height + width,) * 2)
    family = np.unique(connected_components(links)[1][:height], return_inverse=True)[1]

    logs, sizes = np.log(np.abs(design.data)), np.zeros(height)
    if logs.any():
        plan = sparse_plan(design)
        sizes = _by_factoring(design, logs, plan) if plan else _by_iterating(design, logs, ends)
    sizes -= (np.bincount(family, sizes) / np.bincount(family))[family]
    return family, np.exp(np.clip(sizes, -_LONGEST, _LONGEST))


def _by_iterating(design: Sparse, logs: Vector, ends: Indices) -> Vector:
    nodes = sum(design.shape)
    weights = 1 / np.sqrt(np.maximum(np.bincount(ends.ravel(), minlength=nodes), 1))
    system = sparse.csr_array(
        (weights[ends.ravel()], ends.ravel(), np.arange(0, ends.size + 1, 2)), (len(ends), nodes)
    )
    solution = lsqr(system, logs, atol=1e-10, btol=1e-10, iter_lim=_MOST_STEPS)[0]
    return np.asarray(weights * solution)[: design.shape[0]]


def _by_factoring(design: Sparse, logs: Vector, plan: Elimination) -> Vector:
    """Iteration crawls across a network. Each r is a mean, which leaves a Laplacian for the c."""
    ones, entries = refilled(design, np.ones(len(logs))), refilled(design, logs)
    means: Sparse = scale_rows(ones, 1 / np.maximum(ones.sum(axis=1), 1))
    # Only differences between the c count, so the first of each family is held at 0.
    held = np.zeros(design.shape[1])
    held[np.unique(connected_components(links := ones.T @ means)[1], return_index=True)[1]] = 1
    factors = plan.factor(sparse.csr_array(sparse.diags_array(ones.sum(axis=0) + held) - links))
    assert factors is not None
    columns = factors.solve(entries.sum(axis=0) - means.T @ entries.sum(axis=1))
    return np.asarray(means.multiply(entries).sum(axis=1) - means @ columns)
