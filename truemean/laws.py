"""Exact laws among the unknowns, which are built into the coordinates and so cannot be broken."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from truemean.arrays import Indices, Sparse, Vector
from truemean.errors import InputError

_ROUNDING = 1e-10  # relative to the largest of its kind
_FEW = 200  # laws, which are quickly solved as a dense matrix
_WORTHWHILE = 0.05  # of the laws, for a round of substitution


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
    if len(values) > _FEW:
        rows, pivots = _apart(laws)
        if _WORTHWHILE * len(values) <= len(rows) < laws.shape[1]:
            return _by_substitution(laws, values, rows, pivots)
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


def _apart(laws: Sparse) -> tuple[Indices, Indices]:
    """Some laws, and the unknown with the largest entry in each, which is in none of the others."""
    taken, touched, pairs = set[int](), set[int](), []
    peaks = abs(laws).argmax(axis=1).tolist()
    for row, (start, end) in enumerate(pairwise(laws.indptr.tolist())):
        columns = laws.indices[start:end].tolist()
        if columns and peaks[row] not in touched and taken.isdisjoint(columns):
            taken.add(peaks[row])
            touched.update(columns)
            pairs.append((row, peaks[row]))
    rows, pivots = np.array(pairs, np.intp).reshape(-1, 2).T
    return rows, pivots


def _by_substitution(laws: Sparse, values: Vector, rows: Indices, pivots: Indices) -> Solutions:
    """In a network, an unknown then follows from its neighbours alone, so all stays sparse."""
    width, sizes = laws.shape[1], laws[rows, pivots]
    placing = sparse.csr_array((1 / sizes, (pivots, rows)), shape=(width, len(values)))
    freedom = sparse.eye_array(width, format="csr") - placing @ laws
    first = Solutions(placing @ values, freedom[:, np.setdiff1d(np.arange(width), pivots)])

    others = np.setdiff1d(np.arange(len(values)), rows)
    left = values[others] - laws[others] @ first.origin
    left[np.abs(left) <= _ROUNDING * (abs(laws[others]) @ np.abs(first.origin))] = 0
    then = solve(first.restrict(laws[others]), left)
    return Solutions(first.origin + first.freedom @ then.origin, then.restrict(first.freedom))


def _require_no_conflict(leftovers: Vector, size: float) -> None:
    if np.any(np.abs(leftovers) > _ROUNDING * size):
        raise InputError("equals gives laws that contradict each other.")
