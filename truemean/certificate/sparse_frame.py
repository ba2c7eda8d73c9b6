"""A `Frame` for a large network, which holds no dense matrix."""

from functools import cached_property

import numpy as np

from truemean.algebra.elimination import Elimination
from truemean.algebra.sparse_inverse import SparseInverse
from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.certificate.frame import EPSILON, Frame


class SparseFrame(Frame):
    """The readings are their own coordinates, so Q is the projector A·(AᵀA)⁺·Aᵀ.

    Attributes:
        null: Rows among the x with A·x = 0. They move every target that any such x moves.
    """

    def __init__(self, matrix: Sparse, plan: Elimination) -> None:
        self.matrix, self.basis = matrix, None
        self.height, self.width = matrix.shape
        self._inverse = inverse = SparseInverse(matrix, plan)
        self.rank, self.null = inverse.rank, inverse.null.T
        self.length, self.product = self.height, self.height
        size = float(np.max(abs(matrix).T @ abs(matrix).sum(axis=1)))
        self.noise = self.skew = 1e-13 + 4 * EPSILON * size * inverse.trace

    def rows(self, which: Indices) -> Matrix:
        return np.asarray(self.matrix @ self._inverse.pulls(self.matrix[which])).T

    def readings(self, coordinates: Matrix) -> Matrix:
        return coordinates

    def coordinates(self, readings: Matrix) -> Matrix:
        return np.asarray(self.matrix @ self.unknowns(readings).T).T

    def unknowns(self, coordinates: Matrix) -> Matrix:
        return self._inverse.solve((coordinates @ self.matrix).T).T

    @cached_property
    def leverage(self) -> Vector:
        return self._inverse.forms(self.matrix)
