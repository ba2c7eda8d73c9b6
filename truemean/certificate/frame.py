"""Coordinates in which a matrix is easy to reason about, and how far to trust them."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import lsqr

from truemean.algebra.matrices import owners, quadratic_forms, scale_columns, scale_rows
from truemean.arrays import Indices, Matrix, Sparse, Vector

EPSILON = float(np.finfo(np.float64).eps)
NEGLIGIBLE = 1e-10  # relative to the largest of its kind, anything smaller is rounding
BATCH = 200_000  # array elements worked on at a time: about a cache's worth

_MOST_FOR_SVD = 3e8  # N·d², about a quarter of a second
_MOST_COLUMNS = 3000


class Frame:
    """An orthonormal basis Q = A·W of all the readings z = A·x that honest sensors can give.

    A small matrix is factored by SVD. A large one is factored through AᵀA, and Q is never formed.
    Vectors are passed as the rows of a batch.

    Attributes:
        whitener: W, which takes coordinates v to the unknowns x = W·v, with A·x = Q·v.
        null: Rows that span the x with A·x = 0.
        basis: Q, if it was formed.
        length: How many coordinates a vector has.
        product: The work of one product with Q, in array elements.
        noise: A bound on the error of Q·v for a unit v.
        skew: A bound on the error of a squared length.
    """

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix
        self.height, self.width = matrix.shape
        self.basis: Matrix | None = None
        if self.height * self.width**2 <= _MOST_FOR_SVD:
            self._factor_directly()
        else:
            self._factor_gram()
        self.rank: int = self.whitener.shape[1]
        self.length = self.rank
        self.product: float = self.rank * (self.width if self.basis is None else self.height) / 150

    @staticmethod
    def affordable(matrix: Sparse) -> bool:
        """Whether factoring takes no more than a second or two."""
        return bool(matrix.shape[1] <= _MOST_COLUMNS)

    def _factor_directly(self) -> None:
        wide = self.height < self.width
        left, sizes, right = linalg.svd(self.matrix.toarray(), wide, lapack_driver="gesvd")
        rank = np.count_nonzero(sizes > NEGLIGIBLE * sizes.max(initial=0))
        self.basis = np.ascontiguousarray(left[:, :rank])
        self.whitener: Matrix = right[:rank].T / sizes[:rank]
        self.null: Matrix = right[rank:]
        self.noise: float = 32 * EPSILON * (sizes[0] / sizes[rank - 1] if rank else 1)
        self.skew: float = 1e-13 + self.noise**2

    def _factor_gram(self) -> None:
        if self.matrix.nnz > 0.1 * self.height * self.width:
            self.matrix = self.matrix.toarray()
        gram = self.matrix.T @ self.matrix
        gram = gram.toarray(order="F") if sparse.issparse(gram) else gram
        size = lapack.dlange("1", gram)
        upper, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-12 * size, overwrite_a=True)
        kept, rest = pivots[:rank] - 1, pivots[rank:] - 1
        inverse = np.tril(lapack.dtrtri(upper[:rank, :rank])[0].T).T if rank else np.empty((0, 0))
        self._triangle, self._kept = inverse, kept
        self.whitener = np.zeros((self.width, rank))
        self.whitener[kept] = inverse
        self.null = np.zeros((len(rest), self.width))
        self.null[np.arange(len(rest)), rest] = 1
        self.null[:, kept] = -(inverse @ upper[:rank, rank:]).T
        self.noise = self.skew = 1e-13 + 4 * EPSILON * size * float(np.linalg.norm(inverse)) ** 2

    def rows(self, which: Indices) -> Matrix:
        """These rows of Q."""
        return self.matrix[which] @ self.whitener if self.basis is None else self.basis[which]

    def readings(self, coordinates: Matrix) -> Matrix:
        """Q·v for each v."""
        if self.basis is None:
            return np.ascontiguousarray((self.matrix @ (self.whitener @ coordinates.T)).T)
        return coordinates @ self.basis.T

    def coordinates(self, readings: Matrix) -> Matrix:
        """Qᵀz for each z."""
        if self.basis is None:
            return np.asarray((readings @ self.matrix) @ self.whitener)
        return readings @ self.basis

    def unknowns(self, coordinates: Matrix) -> Matrix:
        """An x with A·x = Q·v, for each v."""
        return coordinates @ self.whitener.T

    @cached_property
    def leverage(self) -> Vector:
        """The squared length of each row of Q."""
        if self.basis is None and self.rank and sparse.issparse(self.matrix):
            lengths = np.diff(self.matrix.indptr).astype(np.float64)
            if 10 * (lengths @ lengths) <= self.matrix.nnz * self.rank:
                half = lapack.dlauum(self._triangle)[0]  # the upper triangle of W·Wᵀ
                return quadratic_forms(self.matrix[:, self._kept].sorted_indices(), half)
        parts = map(self.rows, batches(np.arange(self.height), self.rank))
        return np.concatenate([np.einsum("ij,ij->i", part, part) for part in parts])


def batches(items: Indices, size_of_each: int) -> Iterator[Indices]:
    """The items, as many at a time as make a batch."""
    step = max(1, BATCH // max(1, size_of_each))
    return (items[start : start + step] for start in range(0, len(items), step))


def cleaned(vectors: Matrix) -> Matrix:
    """Each row scaled to a largest entry of ±1, with what is only rounding set to zero."""
    peaks = np.abs(vectors).max(axis=1, keepdims=True, initial=0)
    scaled = vectors / np.where(peaks > 0, peaks, 1)
    return np.where(np.abs(scaled) > NEGLIGIBLE, scaled, 0)


def unit_rows(matrix: Sparse) -> Sparse:
    """Each row at length 1, or else zero."""
    return scale_rows(matrix, 1 / _lengths(matrix.data, owners(matrix), matrix.shape[0]))


def column_units(matrix: Sparse) -> Vector:
    """The factors that bring each column to length 1."""
    return 1 / _lengths(matrix.data, matrix.indices, matrix.shape[1])


def balanced(matrix: Sparse) -> tuple[Sparse, Vector]:
    """The matrix rid of its units, with rows of length 1; and the factors put on its columns."""
    matrix = unit_rows(matrix)
    factors = np.ones(matrix.shape[1])
    if np.abs(matrix.data).min(initial=1) < 1e-4:
        # Evening out the logarithms undoes any units exactly, but entries that are truly tiny
        # mislead it. Keep it only if it shortens the rows, its factors' product being 1.
        evened = _even_logarithms(matrix)
        lengths = _lengths(matrix.data * evened[matrix.indices], owners(matrix), matrix.shape[0])
        if np.log(lengths).sum() < 0:
            factors = evened
    factors *= column_units(unit_rows(scale_columns(matrix, factors)))
    return unit_rows(scale_columns(matrix, factors)), factors


def _even_logarithms(matrix: Sparse) -> Vector:
    """Curtis and Reid's scaling: least squares on log|a_ij| = r_i + c_j."""
    height, width = matrix.shape
    ends = np.column_stack((owners(matrix), height + matrix.indices)).ravel()
    weights = 1 / np.sqrt(np.maximum(np.bincount(ends, minlength=height + width), 1))
    system = sparse.csr_array(
        (weights[ends], ends, np.arange(0, len(ends) + 1, 2)), shape=(matrix.nnz, height + width)
    )
    logarithms = np.log(np.maximum(np.abs(matrix.data), 1e-300))
    steps = int(np.clip(1e7 / matrix.nnz, 3, 200))
    columns = (weights * lsqr(system, logarithms, iter_lim=steps)[0])[height:]
    return np.asarray(np.exp(np.clip(columns.mean() - columns, -150, 150)))


def _lengths(values: Vector, groups: Indices, count: int) -> Vector:
    """The length of each group of values, safe from underflow; 1 for an empty group."""
    peaks = np.full(count, 1e-300)
    np.maximum.at(peaks, groups, np.abs(values))
    lengths = peaks * np.sqrt(np.bincount(groups, (values / peaks[groups]) ** 2, count))
    return np.where(lengths > 1e-300, lengths, 1)


def parallel_rows(matrix: Sparse) -> tuple[Indices, Indices]:
    """One of each set of rows that are multiples of one another, and the size of that set.

    Zero rows are left out.
    """
    probes = np.random.default_rng(0).normal(size=(matrix.shape[1], 3))
    prints = unit_rows(matrix) @ probes
    prints *= np.sign(prints[:, :1])
    order = np.argsort(prints[:, 0], kind="stable")
    order = order[np.diff(matrix.indptr)[order] > 0]
    gaps = np.abs(np.diff(prints[order], axis=0, prepend=np.inf)).max(axis=1)
    starts = np.flatnonzero(gaps > 1e-14)
    firsts = np.minimum.reduceat(order, starts)
    by_row = np.argsort(firsts)
    return firsts[by_row], np.diff(starts, append=len(order))[by_row]
