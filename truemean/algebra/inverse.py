"""A generalised inverse Z of AᵀA, for any rank. The columns of A must be of about length 1."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from truemean.algebra.matrices import Rows, chunks, dense, has_short_rows, quadratic_forms
from truemean.arrays import Mask, Matrix, Vector

UNSEEN = 1e-11  # ‖A·x‖², at most, for a direction x with entries up to 1 that the rows do not see


class Inverse(ABC):
    """Under unit noise, Z is the covariance of the least-squares x.

    Attributes:
        null: Columns that A does not see, with entries of about 1. A row lies in the span of A if
            it sees none of them either.
    """

    rank: int
    null: Matrix
    trace: float

    @abstractmethod
    def solve(self, sides: Matrix) -> Matrix:
        """Z times a vector or a matrix."""

    @abstractmethod
    def pulls(self, rows: Rows) -> Matrix:
        """Z·rowsᵀ."""

    @abstractmethod
    def plus(self, root: Matrix) -> Self:
        """Z + root·rootᵀ."""

    def forms(self, rows: Rows, others: Rows | None = None) -> Vector:
        """aᵀ·Z·b for each row a, where b is the same row of the others, or else a itself."""
        others, values = rows if others is None else others, np.empty(rows.shape[0])
        for part in chunks(np.arange(len(values)), rows.shape[1] // 4):
            own = slice(part[0], part[-1] + 1)
            values[own] = (others[own] * self.pulls(rows[own]).T).sum(axis=1)
        return values


class DenseInverse(Inverse):
    """All of Z, by pivoted Cholesky."""

    def __init__(self, rows: Rows) -> None:
        self._matrix, self.null = _invert(dense(rows.T @ rows))
        self.rank, self.trace = len(self.null) - self.null.shape[1], self._matrix.trace()

    def solve(self, sides: Matrix) -> Matrix:
        return self._matrix @ sides

    def pulls(self, rows: Rows) -> Matrix:
        return np.asarray(rows @ self._matrix).T

    def plus(self, root: Matrix) -> Self:
        more = copy(self)
        more._matrix = root @ root.T.copy()
        more._matrix += self._matrix
        more.trace = more._matrix.trace()
        return more

    def forms(self, rows: Rows, others: Rows | None = None) -> Vector:
        if others is None and has_short_rows(rows):
            return quadratic_forms(rows, self._matrix)
        return super().forms(rows, others)


def blind_to(targets: Rows, directions: Matrix) -> Mask:
    """Which targets no direction (a column, with entries of about 1) changes, beyond rounding."""
    if not directions.shape[1]:
        return np.ones(targets.shape[0], dtype=bool)
    change = np.abs(targets @ directions).max(axis=1)
    return np.asarray(change <= 1e-7 * abs(targets).sum(axis=1))


def peaked(directions: Matrix) -> Matrix:
    """Each column scaled to a largest entry of ±1."""
    return np.asarray(directions / np.abs(directions).max(axis=0, initial=0))


def _invert(gram: Matrix) -> tuple[Matrix, Matrix]:
    width = len(gram)
    if gram.diagonal().max(initial=0) <= UNSEEN:
        return np.zeros((width, width)), np.eye(width)
    upper, pivots, rank, _ = lapack.dpstrf(gram.T, tol=UNSEEN, overwrite_a=True)
    order = np.argsort(pivots)
    null = np.eye(width, width - rank, -rank)
    if rank < width:
        null[:rank] = -linalg.solve_triangular(upper[:rank, :rank], upper[:rank, rank:])
        null = peaked(null)
    lower = lapack.dpotri(upper[:rank, :rank], overwrite_c=True)[0].T
    inverse = np.where(np.tri(rank, dtype=bool), lower, lower.T)
    if rank < width:
        inverse = np.pad(inverse, (0, width - rank))
    return inverse[order].take(order, axis=1), null[order]
