"""Weighted least squares that copes with any rank, and can leave rows out cheaply."""

import math
from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.certificate.frame import quadratic_forms, scale_rows

SINGULAR = 1e-9  # a smaller share of redundancy is rounding

_MOST_FOR_SVD = 1e8  # N·d², about a tenth of a second
_CHUNK = 100_000  # array elements worked on at a time: about a cache's worth
_MOST_TO_DOWNDATE = 100
_REFINEMENTS = 3
_LEVELLINGS = 4
_SETTLED = 1e-9  # of the noise, or of the readings if they are smaller


class System:
    """The rows of a design, each divided by its scale, and the wanted quantities `targets @ x`.

    Columns are rid of their units. A small system is also turned to orthonormal columns, so that
    its normal equations lose no digits. A large one stays sparse.

    Attributes:
        determined: The targets that the turn to orthonormal columns did not lose.
    """

    def __init__(self, design: Sparse, scale: Vector, targets: Sparse) -> None:
        height, width = design.shape
        self.small = height * width * min(height, width) <= _MOST_FOR_SVD and width <= 1000
        self.scale = scale
        self.determined: Mask = np.ones(targets.shape[0], dtype=bool)
        entries = design.data / np.repeat(scale, np.diff(design.indptr))
        lengths = np.sqrt(np.bincount(design.indices, entries**2, width))
        units = 1 / np.where(lengths > 0, lengths, 1)
        self.rows = _refilled(design, entries * units[design.indices])
        self.targets = _refilled(targets, targets.data * units[targets.indices])
        if self.small:
            self._orthonormalise()
        elif design.nnz > 0.1 * height * width:
            self.rows = self.rows.toarray()

    def _orthonormalise(self) -> None:
        wide = self.rows.shape[0] < self.rows.shape[1]
        left, sizes, right = linalg.svd(self.rows.toarray(), wide, lapack_driver="gesvd")
        rank = np.count_nonzero(sizes > 1e-10 * sizes.max(initial=0))
        self.determined = _blind_to(self.targets, right[rank:].T)
        self.rows, self.targets = left[:, :rank], self.targets @ (right[:rank].T / sizes[:rank])


class Regression:
    """The least-squares fit to the `used` rows of a system.

    Attributes:
        inverse: A generalised inverse of AᵀA, which is the covariance of x under unit noise.
        residual: Of every row, used or not, in units of its scale.
    """

    def __init__(self, system: System, means: Vector, used: Mask | None = None) -> None:
        self.system, self.means = system, means
        self.used = np.ones(len(means), dtype=bool) if used is None else used
        rows = system.rows[self.used]
        self.inverse, self._null = _invert(dense(rows.T @ rows))
        self.rank: int = self._null.shape[0] - self._null.shape[1]
        self.leverage = self.variance(system.rows)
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
        if len(rows) <= _MOST_TO_DOWNDATE:
            gone = self.system.rows[rows]
            pulls = (gone @ self.inverse).T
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
            system.scale, system.rows = system.scale * factors, _scaled(system.rows, 1 / factors)
            fit = Regression(system, fit.means, fit.used)
        return fit

    def _downdated(self, used: Mask, root: Matrix) -> Self:
        fit = copy(self)
        fit.used = used
        fit.inverse = root @ root.T.copy()
        fit.inverse += self.inverse
        fit.leverage = self.leverage + np.sum((self.system.rows @ root) ** 2, axis=1)
        fit._solve()
        return fit

    def _solve(self) -> None:
        rows, readings = self.system.rows, self.means / self.system.scale
        self.x: Vector = np.zeros(rows.shape[1])
        self.residual = readings
        columns, spread = rows.T, np.sqrt(np.abs(self.inverse.trace()))
        negligible = _SETTLED * min(np.abs(readings).max(initial=0, where=self.used), 1)
        for _ in range(_REFINEMENTS):
            slope = columns @ (self.residual * self.used)
            if spread * np.linalg.norm(slope) <= negligible:  # no step could move a residual more
                break
            self.x = self.x + self.inverse @ slope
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
        return np.asarray(self.inverse @ (self.system.rows.T @ whitened))

    def implied(self, readings: Matrix) -> Matrix:
        """What the used rows imply for every row, for each column of readings."""
        return np.asarray(self.system.rows @ self.solutions(readings) * self.system.scale[:, None])

    def determines(self, targets: Sparse | Matrix) -> Mask:
        """Which targets lie in the span of the used rows."""
        spanned = _blind_to(targets, self._null)
        return spanned & self.system.determined if targets is self.system.targets else spanned

    def variance(self, targets: Sparse | Matrix) -> Vector:
        """The variance of each target under unit noise."""
        if not isinstance(targets, np.ndarray) and _has_short_rows(targets):
            return quadratic_forms(targets, self.inverse)
        parts = (targets[part] for part in chunks(np.arange(targets.shape[0]), len(self.inverse)))
        forms = [((part @ self.inverse) * dense(part)).sum(axis=1) for part in parts]
        return np.concatenate([np.empty(0), *forms])

    def gains(self, targets: Sparse | Matrix) -> Iterator[tuple[Indices, Matrix]]:
        """How each reading (a row) moves each target (a column), for a few targets at a time."""
        rows = _scaled(self.system.rows, self.used.astype(np.float64))
        # Slicing a sparse matrix is slow, so it is done for many chunks at once.
        for many in chunks(np.arange(targets.shape[0]), len(self.inverse) // 4):
            pulls = targets[many[0] : many[-1] + 1] @ self.inverse
            for part in chunks(many, len(self.used) // 2):
                yield part, rows @ np.ascontiguousarray(pulls[part - many[0]].T)


def dense(matrix: Sparse | Matrix) -> Matrix:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def chunks(items: Indices, size_of_each: int) -> Iterator[Indices]:
    """The items, as many at a time as stay in the cache."""
    step = max(1, _CHUNK // max(1, size_of_each))
    return (items[start : start + step] for start in range(0, len(items), step))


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


def _scaled(rows: Sparse | Matrix, factors: Vector) -> Sparse | Matrix:
    return scale_rows(rows, factors) if sparse.issparse(rows) else rows * factors[:, None]


def _refilled(matrix: Sparse, entries: Vector) -> Sparse:
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def _invert(gram: Matrix) -> tuple[Matrix, Matrix]:
    """A generalised inverse, and columns that span the null space, by pivoted Cholesky."""
    width = len(gram)
    if gram.diagonal().max(initial=0) <= 1e-11:
        return np.zeros((width, width)), np.eye(width)
    upper, pivots, rank, _ = lapack.dpstrf(gram.T, tol=1e-11, overwrite_a=True)
    order = np.argsort(pivots)
    null = np.eye(width, width - rank, -rank)
    if rank < width:
        null[:rank] = -linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
    lower = lapack.dpotri(upper[:rank, :rank], overwrite_c=True)[0].T
    inverse = np.where(np.tri(rank, dtype=bool), lower, lower.T)
    if rank < width:
        inverse = np.pad(inverse, (0, width - rank))
    return inverse[order].take(order, axis=1), null[order]


def _blind_to(targets: Sparse | Matrix, directions: Matrix) -> Mask:
    """Which targets no direction (a column) changes, beyond rounding."""
    if not directions.shape[1]:
        return np.ones(targets.shape[0], dtype=bool)
    change = np.abs(targets @ (directions / np.abs(directions).max(axis=0))).max(axis=1)
    return np.asarray(change <= 1e-7 * abs(targets).sum(axis=1))


def _has_short_rows(matrix: Sparse) -> bool:
    return bool(np.sum(np.diff(matrix.indptr) ** 2.0) < 50 * matrix.nnz)
