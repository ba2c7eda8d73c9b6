"""The inverse of AᵀA for a network, which is never formed.

A sparse factorisation cannot pivot, so it cannot find a rank. The few columns that would make it
ill-conditioned are pinned at zero instead. What each of them adds is then worked out from A
itself: a direction that no row sees, or a term of low rank.
"""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, sparse

from truemean.algebra.elimination import Elimination, Factors, plan_for
from truemean.algebra.inverse import UNSEEN, Inverse, peaked
from truemean.algebra.matrices import Rows, chunks, dense, has_short_rows, owners, scale_columns
from truemean.arrays import Mask, Matrix, Sparse, Vector

_NARROW = 500  # columns, up to which a dense inverse is as quick
_MOST_FILLED = 0.05  # of AᵀA, beyond which its factors are as good as dense
_SAMPLE = 50  # columns
_DENSE_SPEED = 20  # times as many multiplications a second, since they come in large blocks
_MOST_WIDENED = 30  # times the work, for a pattern that holds more entries of Z
_LOOSEST = 1e6  # a column with a larger variance is pinned, which leaves ten digits to the rest
_RIDGE = 1e-14  # on the diagonal, so that a singular matrix shows its weak columns
_PROBES = 8  # random sums that stand for a larger null space; all miss a row once in 10⁹ times
_FEW = 200  # rows, which are solved for sooner than their entries of Z are found


def sparse_plan(rows: Sparse) -> Elimination | None:
    """How to factor AᵀA for these rows, or any of them; None if its factors would fill up."""
    if (width := rows.shape[1]) <= _NARROW:
        return None
    # A sample of AᵀA shows most dense ones, which would be costly even to form.
    sample = _pattern(rows[:, :: width // _SAMPLE], rows)
    if sample.nnz > _MOST_FILLED * width * sample.shape[0]:
        return None
    if float(np.diff(rows.indptr).max(initial=0)) ** 2 > _MOST_FILLED * width**2:
        return None
    plan = plan_for(_pattern(rows, rows))
    return plan if plan.work <= width**3 / _DENSE_SPEED else None


class SparseInverse(Inverse):
    """Z is the inverse for the columns that are not pinned, plus root·rootᵀ."""

    def __init__(self, rows: Sparse, plan: Elimination) -> None:
        self._plan = plan
        self._free, self._gram, self._factors = _well_conditioned(rows, plan)
        self._root = np.empty((rows.shape[1], 0))
        self._root, self.null = self._released(rows)
        self.rank = int(self._free.sum()) + self._root.shape[1]
        self.trace = self._factors.inverse.diagonal() @ self._free + np.sum(self._root**2)

    def solve(self, sides: Matrix) -> Matrix:
        solved = self._solve_free(sides)
        return solved + self._root @ (self._root.T @ sides) if self._root.size else solved

    def pulls(self, rows: Rows) -> Matrix:
        pulls = self._solve_free(dense(rows.T))
        if self._root.size:
            pulls += self._root @ (rows @ self._root).T
        return pulls

    def plus(self, root: Matrix) -> Self:
        more = copy(self)
        more._root, more.trace = np.hstack((self._root, root)), self.trace + np.sum(root**2)
        return more

    def forms(self, rows: Rows, others: Rows | None = None) -> Vector:
        others = rows if others is None else others
        if rows.shape[0] <= _FEW or (known := self._entries_for(rows, others)) is None:
            return super().forms(rows, others)
        left, right = (scale_columns(each, self._free) for each in (rows, others))
        values = _looked_up(left, known, right)
        for part in chunks(np.arange(self._root.shape[1]), rows.shape[0] // 8):
            root = self._root[:, part]
            values += np.einsum("ij,ij->i", rows @ root, others @ root)
        return values

    def _entries_for(self, rows: Sparse, others: Sparse) -> Sparse | None:
        """The entries of the factors' inverse that those forms need, if they are few enough."""
        if not (has_short_rows(rows) and has_short_rows(others)):
            return None
        lone = others is rows and np.diff(rows.indptr).max() <= 1
        if lone or self._plan.covers(needed := _pattern(rows, others)):
            return self._factors.inverse
        wider = plan_for(self._plan.pattern + needed + needed.T)
        affordable = wider.work <= _MOST_WIDENED * self._plan.work
        factors = wider.factor(self._gram) if affordable else None
        return factors and factors.inverse

    def _solve_free(self, sides: Matrix) -> Matrix:
        solved = self._factors.solve(sides)
        solved[self._pinned] = 0
        return solved

    @cached_property
    def _pinned(self) -> Mask:
        return ~self._free

    def _released(self, rows: Sparse) -> tuple[Matrix, Matrix]:
        """The root and the null space, from how the free columns follow each pinned one."""
        width, rng = rows.shape[1], np.random.default_rng(0)
        if self._free.all():
            return self._root, self._root
        empty = np.bincount(rows.indices, rows.data**2, width) == 0
        null, weak = rng.normal(size=(width, _PROBES)) * empty[:, None], [self._root]
        for part in chunks(np.flatnonzero(self._pinned & ~empty), width // 8):
            moves = np.zeros((width, len(part)))
            moves[part, np.arange(len(part))] = 1
            for _ in range(2):  # the second step mends the rounding of the first
                moves -= self._solve_free(rows.T @ (rows @ moves))
            moves = peaked(moves)
            unseen = np.sum((rows @ moves) ** 2, axis=0) <= UNSEEN
            null += moves[:, unseen] @ rng.normal(size=(unseen.sum(), _PROBES))
            weak.append(moves[:, ~unseen])

        basis = linalg.qr(np.hstack(weak), mode="economic")[0]
        _, sizes, turn = np.linalg.svd(np.linalg.qr(rows @ basis, mode="r"))
        moves, sizes = basis @ turn.T, np.pad(sizes, (0, len(turn) - len(sizes)))
        unseen = sizes**2 <= UNSEEN * np.max(moves**2, axis=0)
        null += peaked(moves[:, unseen]) @ rng.normal(size=(unseen.sum(), _PROBES))
        return moves[:, ~unseen] / sizes[~unseen], null[:, null.any(axis=0)]


def _well_conditioned(rows: Sparse, plan: Elimination) -> tuple[Mask, Sparse, Factors]:
    """The free columns; and their AᵀA, with a 1 for each pinned column, and its factors."""
    width, rng, probes = rows.shape[1], np.random.default_rng(0), _PROBES
    free = np.bincount(rows.indices, rows.data**2, width) > 1 / _LOOSEST
    while True:
        kept = rows if free.all() else scale_columns(rows, free)
        gram = kept.T.tocsr() @ kept + sparse.diags_array(1.0 - free, format="csr")
        factors, ridge = plan.factor(gram), _RIDGE
        sturdy = factors is not None and factors.pivots.min() > 1 / _LOOSEST
        if factors and sturdy and factors.inverse.diagonal().max() <= _LOOSEST:
            return free, gram, factors
        factors = factors if sturdy else None
        while factors is None:
            factors, ridge = plan.factor(gram + ridge * sparse.eye_array(width)), 10 * ridge
        if (weak := factors.pivots <= 1 / _LOOSEST).any():
            free &= ~weak
            continue
        # No pivot shows the weak directions, so inverse iteration brings them out.
        loose = factors.solve(rng.normal(size=(width, probes))) * free[:, None]
        triangle, order = linalg.qr(loose.T, mode="r", pivoting=True)
        sizes = np.abs(triangle.diagonal())
        free[order[: max(np.count_nonzero(sizes > _LOOSEST), 1)]] = False
        probes = min(2 * probes, _FEW)


def _looked_up(left: Sparse, known: Sparse, right: Sparse) -> Vector:
    """aᵀ·known·b for each row. A product would fill up where one column is in many rows."""
    rows = owners(left)
    counts = np.diff(right.indptr)[rows]
    first = np.repeat(np.arange(left.nnz), counts)
    starts = right.indptr[rows] - counts.cumsum() + counts
    second = np.arange(len(first)) + np.repeat(starts, counts)
    entries = known[left.indices[first], right.indices[second]]
    terms = left.data[first] * entries * right.data[second]
    return np.asarray(np.bincount(rows[first], terms, left.shape[0]), np.float64)


def _pattern(rows: Sparse, others: Sparse) -> Sparse:
    """The pairs of columns that meet in a row."""
    return sparse.csr_array((rows != 0).T @ (others != 0), dtype=np.float64)
