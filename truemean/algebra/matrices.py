"""Small operations on matrices that may be dense or sparse."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector

Rows: TypeAlias = Sparse | Matrix

_CHUNK = 100_000  # array elements worked on at a time: about a cache's worth


def dense(matrix: Rows) -> Matrix:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray(order="C"))


def chunks(items: Indices, size_of_each: int) -> Iterator[Indices]:
    """The items, as many at a time as stay in the cache."""
    step = max(1, _CHUNK // max(1, size_of_each))
    return (items[start : start + step] for start in range(0, len(items), step))


def owners(matrix: Sparse) -> Indices:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def refilled(matrix: Sparse, entries: Vector) -> Sparse:
    """A matrix with other entries in the same places."""
    places = matrix.indices.copy(), matrix.indptr.copy()
    return sparse.csr_array((entries, *places), shape=matrix.shape)


def scale_rows(matrix: Rows, factors: Vector | Mask) -> Rows:
    """diag(factors)·A."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix * factors[:, None])
    return refilled(matrix, matrix.data * factors[owners(matrix)])


def scale_columns(matrix: Sparse, factors: Vector | Mask) -> Sparse:
    """A·diag(factors)."""
    return refilled(matrix, matrix.data * factors[matrix.indices])


def has_short_rows(matrix: Rows) -> bool:
    """Whether looking up each pair of a row's entries is quicker than a product."""
    if isinstance(matrix, np.ndarray):
        return False
    return bool(np.sum(np.diff(matrix.indptr) ** 2.0) < 50 * matrix.nnz)


def by_length(matrix: Sparse) -> Iterator[tuple[Indices, Indices]]:
    """Rows that have equally many entries, and the places of those in the matrix's arrays."""
    lengths = np.diff(matrix.indptr)
    for length in np.unique(lengths[lengths > 0]).tolist():
        for rows in chunks(np.flatnonzero(lengths == length), length**2 // 2):
            yield rows, matrix.indptr[rows, None] + np.arange(length)


def quadratic_forms(matrix: Sparse, upper: Matrix) -> Vector:
    """aᵀ·F·a for each row a and a symmetric F. Sorted indices touch only its upper triangle."""
    values = np.zeros(matrix.shape[0])
    for rows, places in by_length(matrix):
        i, j = np.triu_indices(places.shape[1])
        entries, columns = matrix.data[places], matrix.indices[places]
        terms = entries[:, i] * entries[:, j] * upper[columns[:, i], columns[:, j]]
        values[rows] = terms @ np.where(i == j, 1.0, 2.0)
    return values
