"""The change of variables in which `two-timescale` steps: along M·aᵢ, in place of aᵢ.

Sign steps crawl where columns differ in scale or nearly coincide. The objective and the recovery
condition are the same in any coordinates, so we may pick those in which A is well conditioned.
"""

import numpy as np
from scipy import sparse

from truemean.arrays import Matrix, Sparse, Vector
from truemean.estimators.iterative.rules import Box

_MOST_DENSE_UNKNOWNS = 2_000
_RIDGE = 1e-10
# A column below this is left alone, as its M would overflow.
_NEGLIGIBLE = 1e-100


class Metric:
    """M = (AᵀA)⁻¹; or, with too many unknowns for that, a diagonal that is no greater.

    Attributes:
        leverage: The largest aᵢ·M·aᵢ: the most that adding any M·aᵢ to x moves a residual.
    """

    def __init__(self, design: Sparse) -> None:
        largest = abs(design).max(axis=0).toarray().ravel()
        scale = sparse.diags_array(1 / np.where(largest > _NEGLIGIBLE, largest, np.inf))
        invert = _inverse_gram if len(largest) <= _MOST_DENSE_UNKNOWNS else _inverse_gram_bound
        self.matrix: Matrix | Sparse = scale @ invert(design @ scale) @ scale
        if isinstance(self.matrix, np.ndarray):
            self.matrix = np.ascontiguousarray(self.matrix)  # or each product would copy it
        self._widths = np.sqrt(np.where(largest > _NEGLIGIBLE, self.matrix.diagonal(), np.inf))
        slabs = (design[start : start + 1000] for start in range(0, design.shape[0], 1000))
        self.leverage = max(float((a * (a @ self.matrix)).sum(axis=1).max()) for a in slabs)

    def towards(self, box: Box, x: Vector) -> Vector:
        """Project x, in this metric, on the face of the box that it is furthest beyond.

        That brings it nearer to every point of the box, which is all that the proof asks of Π.
        """
        inside = box.project(x)
        if not isinstance(self.matrix, np.ndarray):
            return inside
        gaps = (inside - x) / self._widths
        worst = np.abs(gaps).argmax()
        if not gaps[worst]:
            return x
        moved: Vector = x + self.matrix[worst] / self._widths[worst] * gaps[worst]
        return moved


def _inverse_gram(design: Sparse) -> Matrix:
    gram = (design.T @ design).toarray()
    return np.asarray(np.linalg.inv(gram + _RIDGE * np.diag(np.maximum(gram.diagonal(), 1))))


def _inverse_gram_bound(design: Sparse) -> Sparse:
    """By Gershgorin's theorem, the row sums of |A|ᵀ|A| bound AᵀA."""
    sums = abs(design).T @ abs(design).sum(axis=1)
    return sparse.diags_array(1 / np.maximum(sums, 1), format="csr")
