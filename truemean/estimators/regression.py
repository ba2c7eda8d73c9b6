"""Weighted least squares that copes with any rank, and can leave rows out cheaply."""

import math
from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
from scipy import linalg

from truemean.algebra.inverse import DenseInverse, Inverse, blind_to, peaked
from truemean.algebra.matrices import Rows, chunks, dense, refilled, scale_columns, scale_rows
from truemean.algebra.sparse_inverse import SparseInverse, sparse_plan
from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector

SINGULAR = 1e-9  # a smaller share of redundancy is rounding

_MOST_FOR_SVD = 1e8  # N·d², about a tenth of a second
_WIDEST = 1000  # columns, beyond which narrower chunks would slow a solve
_TALLEST = 6000  # rows, beyond which narrower chunks would slow a sparse product
BARELY_CHECKED = 1e-4  # below this redundancy, a sparse inverse's rounding may matter
_MOST_TO_DOWNDATE = 100
_REFINEMENTS = 3
_LEVELLINGS = 4
_SETTLED = 1e-9  # of the noise, or of the readings if they are smaller
_SETTLED_IN_NETWORK = 1e-6  # where a step is costly, and what it could move is far overstated


class System:
    """The rows of a design, each divided by its scale, and the wanted quantities `targets @ x`.

    Columns are rid of their units. A small system is also turned to orthonormal columns, so that
    its normal equations lose no digits. A large one stays sparse.

    Attributes:
        determined: The targets that the turn to orthonormal columns did not lose.
        plan: How to factor a network, whose inverse is never formed; else None.
    """

    def __init__(self, design: Sparse, scale: Vector, targets: Sparse) -> None:
        height, width = design.shape
        self.small = height * width * min(height, width) <= _MOST_FOR_SVD and width <= 1000
        self.scale = scale
        self.determined: Mask = np.ones(targets.shape[0], dtype=bool)
        entries = design.data / np.repeat(scale, np.diff(design.indptr))
        lengths = np.sqrt(np.bincount(design.indices, entries**2, width))
        units = 1 / np.where(lengths > 0, lengths, 1)
        self.plan = None if self.small else sparse_plan(design)
        self.rows: Rows
        self.targets: Rows
        if self.small:
            self._orthonormalise(dense(design) / scale[:, None] * units, targets, units)
            return
        self.rows = refilled(design, entries * units[design.indices])
        self.targets = scale_columns(targets, units)
        if design.nnz > 0.1 * height * width:
            self.rows = dense(self.rows)

    def invert(self, rows: Rows) -> Inverse:
        """The inverse of AᵀA for some of the rows, at any weights."""
        return SparseInverse(rows, self.plan) if self.plan else DenseInverse(rows)

    def _orthonormalise(self, rows: Matrix, targets: Sparse, units: Vector) -> None:
        wide = rows.shape[0] < rows.shape[1]
        left, sizes, right = linalg.svd(rows, wide, lapack_driver="gesvd")
        rank = np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0))
        if rank < len(units):
            self.determined = blind_to(scale_columns(targets, units), peaked(right[rank:].T))
        self.rows = left[:, :rank]
        self.targets = targets @ (right[:rank].T / sizes[:rank] * units[:, None])


class Regression:
    """The least-squares fit to the `used` rows of a system.

    Attributes:
        inverse: A generalised inverse of AᵀA, which is the covariance of x under unit noise.
        residual: Of every row, used or not, in units of its scale.
    """

    def __init__(self, system: System, means: Vector, used: Mask | None = None) -> None:
        self.system, self.means = system, means
        self.used = np.ones(len(means), dtype=bool) if used is None else used
        self.inverse = system.invert(system.rows if used is None else system.rows[used])
        self.rank, self._downdates = self.inverse.rank, 0
        self.leverage = self.variance(system.rows)
        self._sharpen(self.used)
        self._solve()

    def refit(self, means: Vector) -> Self:
        """The fit of the same rows to other means."""
        if means is self.means:
            return self
        fit = copy(self)
        fit.means = means
        fit._solve()
        return fit

    def without(self, rows: Indices) -> "Regression":
        """The fit with these rows left out too, by Woodbury's formula where that is safe."""
        if not len(rows):
            return self
        used = self.used.copy()
        used[rows] = False
        # Each row downdated makes every later solve with a sparse inverse slower.
        if len(rows) + self._downdates * bool(self.system.plan) <= _MOST_TO_DOWNDATE:
            gone = self.system.rows[rows]
            pulls = self.inverse.pulls(gone)
            slack, axes = np.linalg.eigh(np.eye(len(rows)) - gone @ pulls)
            if slack[0] > 1e-3:  # else the rank may drop
                return self._downdated(used, pulls @ axes / np.sqrt(slack))
        return Regression(self.system, self.means, used)

    def levelled(self) -> "Regression":
        """The fit with heavy rows weighed down, until three in four have the same leverage."""
        fit = self
        for _ in range(_LEVELLINGS):
            level = max(float(np.quantile(fit.leverage[fit.used], 0.25)), SINGULAR)
            factors = np.sqrt(np.maximum(fit.leverage * fit.used / level, 1))
            system = copy(fit.system)
            system.scale, system.rows = system.scale * factors, scale_rows(system.rows, 1 / factors)
            fit = Regression(system, fit.means, fit.used)
        return fit

    def _downdated(self, used: Mask, root: Matrix) -> Self:
        fit = copy(self)
        fit.used, fit._downdates = used, self._downdates + root.shape[1]
        fit.inverse = self.inverse.plus(root)
        fit.leverage = self.leverage + np.sum((self.system.rows @ root) ** 2, axis=1)
        fit._sharpen(used & (fit.leverage - self.leverage > SINGULAR))
        fit._solve()
        return fit

    def _sharpen(self, among: Mask) -> None:
        """Tell the rows that nothing checks from those that little does, by their residuals."""
        if self.system.plan:
            rows = np.flatnonzero(among & (1 - self.leverage < BARELY_CHECKED))
            for part, gains in self.gains(self.system.rows[rows]):
                gains[rows[part], np.arange(len(part))] -= 1
                self.leverage[rows[part]] = 1 - np.einsum("ij,ij->j", gains, gains)

    def _solve(self) -> None:
        rows, readings = self.system.rows, self.means / self.system.scale
        self.x: Vector = np.zeros(rows.shape[1])
        self.residual = readings
        columns, spread = rows.T, np.sqrt(np.abs(self.inverse.trace))
        settled = _SETTLED_IN_NETWORK if self.system.plan else _SETTLED
        negligible = settled * min(np.abs(readings).max(initial=0, where=self.used), 1)
        for _ in range(_REFINEMENTS):
            slope = columns @ (self.residual * self.used)
            if spread * np.linalg.norm(slope) <= negligible:  # no step could move a residual more
                break
            self.x = self.x + self.inverse.solve(slope)
            self.residual = readings - rows @ self.x

    @property
    def values(self) -> Vector:
        """The targets; NaN for those that the rows do not determine."""
        return np.where(self.determines(self.system.targets), self.system.targets @ self.x, np.nan)

    @property
    def surprise(self) -> Vector:
        """Each used row's residual, in standard deviations under unit noise."""
        return np.abs(self.residual) * self.used / np.sqrt(np.maximum(1 - self.leverage, SINGULAR))

    @property
    def misfit(self) -> float:
        """χ²: the sum of the used rows' squared residuals."""
        return float(np.sum(self.residual[self.used] ** 2))

    def solutions(self, readings: Matrix) -> Matrix:
        """The x for each column of readings, which are in the rows' own units."""
        whitened = np.where(self.used[:, None], readings / self.system.scale[:, None], 0)
        return self.inverse.solve(self.system.rows.T @ whitened)

    def implied(self, readings: Matrix) -> Matrix:
        """What the used rows imply for every row, for each column of readings."""
        return np.asarray(self.system.rows @ self.solutions(readings) * self.system.scale[:, None])

    def determines(self, targets: Rows) -> Mask:
        """Which targets lie in the span of the used rows."""
        spanned = blind_to(targets, self.inverse.null)
        return spanned & self.system.determined if targets is self.system.targets else spanned

    def variance(self, targets: Rows) -> Vector:
        """The variance of each target under unit noise."""
        return self.inverse.forms(targets)

    def hat(self, rows: Indices) -> Matrix:
        """How the readings of some used rows move each other's fitted values."""
        pulls = self.inverse.pulls(own := self.system.rows[rows])
        if not self.system.plan:
            return np.asarray(own @ pulls)
        residuals = (self.system.rows @ pulls) * self.used[:, None]
        residuals[rows, np.arange(len(rows))] -= 1
        return np.asarray(np.eye(len(rows)) - residuals.T @ residuals)

    def gains(self, targets: Rows) -> Iterator[tuple[Indices, Matrix]]:
        """How each reading (a row) moves each target (a column), for a few targets at a time."""
        aside = np.flatnonzero(~self.used)
        for part, gains in self.effects(targets, self.system.rows):
            gains[aside] = 0
            yield part, gains

    def effects(self, causes: Rows, on: Rows) -> Iterator[tuple[Indices, Matrix]]:
        """on·Z·causesᵀ, for a few of the causes (columns) at a time."""
        # Slicing a sparse matrix is slow, and so is a solve, so both serve many chunks at once.
        for many in chunks(np.arange(causes.shape[0]), min(causes.shape[1] // 4, _WIDEST)):
            pulls = self.inverse.pulls(causes[many[0] : many[-1] + 1])
            for part in chunks(many - many[0], min(on.shape[0] // 2, _TALLEST)):
                yield part + many[0], on @ np.ascontiguousarray(pulls[:, part[0] : part[-1] + 1])


def largest(terms: Matrix, count: int) -> Matrix:
    """Each column's `count` largest terms, falling, and then zeros if it has too few.

    Sorting down columns is slow. So the rows are dealt into groups, and only the groups with the
    largest maxima, which must hold those terms, are looked into.
    """
    height, width = terms.shape
    if height > 16 * count > 0:
        groups = math.isqrt(height * count)
        dealt = height - height % groups
        grid = terms[:dealt].reshape(-1, groups, width)
        best = np.argpartition(grid.max(axis=0), -count, axis=0)[-count:]
        terms = np.vstack([grid[:, best, np.arange(width)].reshape(-1, width), terms[dealt:]])
    return np.vstack((np.sort(terms, axis=0)[::-1], np.zeros((count, width))))[:count]
