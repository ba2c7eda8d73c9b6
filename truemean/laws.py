"""Exact laws among the unknowns, which are built into the coordinates and so cannot be broken."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from truemean.arrays import Sparse, Vector
from truemean.errors import InputError

_ROUNDING = 1e-10  # relative to the largest of its kind


class Solutions(NamedTuple):
    """Every x that obeys the laws is `origin + freedom @ z`, for some z."""

    origin: Vector
    freedom: Sparse

    def restrict(self, rows: Sparse) -> Sparse:
        """The rows as functions of z. One that the laws settle becomes exactly zero."""
        product = rows @ self.freedom
        real = abs(product) > _ROUNDING * (abs(rows) @ abs(self.freedom))
        return sparse.csr_array(product.multiply(real))


def solve(laws: Sparse, values: Vector) -> Solutions:
    """Solve `laws @ x = values` for one unknown per law, in terms of the others."""
    width = laws.shape[1]
    origin, everything = np.zeros(width), sparse.eye_array(width, format="csr")
    touched = np.unique(laws.indices)
    if not len(touched):
        _require_no_conflict(values, 0)
        return Solutions(origin, everything)

    block = laws[:, touched].toarray()
    units = 1 / np.abs(block).max(axis=0)
    sizes = np.abs(block * units).max(axis=1)
    sizes[sizes == 0] = 1
    turn, triangle, order = linalg.qr(block * units / sizes[:, None], pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _ROUNDING)
    sides = turn.T @ (values / sizes)
    _require_no_conflict(sides[rank:], np.abs(sides).max())
    if rank == width:
        raise InputError("equals settles every unknown, so there is nothing left to estimate.")

    bound, free = order[:rank], order[rank:]
    square = triangle[:rank, :rank]
    origin[touched[bound]] = units[bound] * linalg.solve_triangular(square, sides[:rank])
    slopes = -linalg.solve_triangular(square, triangle[:rank, rank:])
    i, j = np.nonzero(np.abs(slopes) > _ROUNDING)
    terms = slopes[i, j] * units[bound[i]] / units[free[j]]
    follows = sparse.csr_array((terms, (touched[bound[i]], touched[free[j]])), shape=(width, width))
    kept = np.setdiff1d(np.arange(width), touched[bound])
    return Solutions(origin, (everything + follows)[:, kept])


def _require_no_conflict(leftovers: Vector, size: float) -> None:
    if np.any(np.abs(leftovers) > _ROUNDING * size):
        raise InputError("equals gives laws that contradict each other.")
