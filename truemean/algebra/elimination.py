"""The order in which a sparse symmetric matrix is factored, and the part of its inverse that
comes at the same price.

SuperLU chooses the order, by minimum degree, and factors G = L·D·Lᵀ. The inverse Z is dense, but
its entries within the pattern of L depend only on each other (Takahashi, 1973). For a block J of
columns, whose part of L reaches the later columns B, and with M = L_BJ·L_JJ⁻¹:

    Z_BJ = −Z_BB·M        Z_JJ = (L_JJ·D_J·L_JJᵀ)⁻¹ − Mᵀ·Z_BJ

Those entries hold every leverage and every unknown's variance.
"""

from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import spilu, splu

from truemean.algebra.matrices import owners, refilled
from truemean.arrays import Indices, Matrix, Sparse, Vector

_BLOCK = 48  # columns, whose arithmetic takes about as long as Python does to ask for it
_FEW_SIDES = 6  # SuperLU solves for one at a time, so for more, whole blocks are quicker
_SYMMETRIC = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}


class _Block(NamedTuple):
    """The columns from `start` to `end`. Its `front` is those, and the later ones that they reach.

    Attributes:
        parent: The block whose front holds those later ones; -1 if there are none.
    """

    start: int
    end: int
    front: Indices
    parent: int


class _Panel(NamedTuple):
    """A block's columns J and B, with (L_JJ·D_J·L_JJᵀ)⁻¹ and M."""

    own: slice
    later: Indices
    inverse: Matrix
    pull: Matrix


class Elimination:
    """A plan that serves every symmetric matrix whose entries lie within one pattern.

    Attributes:
        order: The columns, as they are eliminated.
        work: About how many multiplications a factorisation takes.
    """

    def __init__(self, pattern: Sparse) -> None:
        self.pattern = pattern
        order = _minimum_degree(pattern)
        blocks = _gathered(_tree(sparse.tril(pattern[order][:, order], -1, "csr")))
        self.order: Indices = order[np.argsort(blocks, kind="stable")]
        self.places: Indices = np.argsort(self.order)
        self._upper = sparse.triu(pattern[self.order][:, self.order], 0, "csr")
        self._blocks = _fronts(self._upper, np.unique(blocks, return_counts=True)[1])
        self.work = float(sum((b.end - b.start) * len(b.front) ** 2 for b in self._blocks))

    def covers(self, pattern: Sparse) -> bool:
        """Whether these entries are all within the pattern."""
        return bool((self.pattern + pattern).nnz == self.pattern.nnz)

    def factor(self, matrix: Sparse) -> "Factors | None":
        """None if a pivot is exactly zero."""
        try:
            found = splu(matrix[self.order][:, self.order].tocsc(), "NATURAL", **_SYMMETRIC)
        except RuntimeError:
            return None
        return Factors(self, found) if np.all(np.diff(found.perm_r) == 1) else None

    def panels(self, lower: Sparse, pivots: Vector) -> list[_Panel]:
        """The factors L and D, block by block."""
        columns, place, panels = owners(lower.T), np.empty(len(pivots), np.intp), []
        for start, end, front, _ in self._blocks:
            width, own = end - start, slice(lower.indptr[start], lower.indptr[end])
            place[front] = np.arange(len(front))
            part = np.zeros((len(front), width))
            part[place[lower.indices[own]], columns[own] - start] = lower.data[own]
            undone = lapack.dtrtri(part[:width], lower=True, unitdiag=True)[0]
            inverse = undone.T / pivots[start:end] @ undone
            panels.append(_Panel(slice(start, end), front[width:], inverse, part[width:] @ undone))
        return panels

    def invert(self, panels: list[_Panel]) -> Sparse:
        """The inverse within the pattern, with its columns as they were given."""
        upper, entries, rows = self._upper, np.empty(self._upper.nnz), owners(self._upper)
        last_child = {block.parent: k for k, block in reversed(list(enumerate(self._blocks)))}
        kept: dict[int, Matrix] = {}
        for k, (start, end, front, parent) in reversed(list(enumerate(self._blocks))):
            width, pull = end - start, panels[k].pull
            inverse = np.empty((len(front), len(front)))
            inverse[:width, :width] = panels[k].inverse
            if parent >= 0:
                within = np.searchsorted(self._blocks[parent].front, front[width:])
                outer = kept.pop(parent) if last_child[parent] == k else kept[parent]
                whole = len(within) == len(outer)
                beyond = outer if whole else outer.take(within, axis=0).take(within, axis=1)
                inverse[width:, width:] = beyond
                inverse[width:, :width] = side = beyond @ -pull
                inverse[:width, width:] = side.T
                inverse[:width, :width] -= pull.T @ side
            if k in last_child:
                kept[k] = inverse
            own = slice(upper.indptr[start], upper.indptr[end])
            entries[own] = inverse[rows[own] - start, np.searchsorted(front, upper.indices[own])]
        return refilled(self.pattern, entries[self._sources])

    @cached_property
    def _sources(self) -> Indices:
        """For each entry of the pattern, where it or its mirror image is in the upper triangle."""
        numbered = refilled(self._upper, np.arange(self._upper.nnz, dtype=np.float64))
        ends = self.places[owners(self.pattern)], self.places[self.pattern.indices]
        return np.asarray(numbered[np.minimum(*ends), np.maximum(*ends)], np.intp)


class Factors:
    """L·D·Lᵀ of one matrix."""

    def __init__(self, plan: Elimination, superlu: Any) -> None:
        self._plan, self._superlu = plan, superlu
        self._pivots: Vector = superlu.U.diagonal()

    @property
    def pivots(self) -> Vector:
        """D, with the columns as they were given."""
        return self._pivots[self._plan.places]

    def solve(self, sides: Matrix) -> Matrix:
        """G⁻¹ times a vector, or each column of a matrix."""
        x = sides[self._plan.order]
        if x.size <= _FEW_SIDES * len(x):
            return np.asarray(self._superlu.solve(x)[self._plan.places])
        for own, later, _, pull in self._panels:
            if x[own].any():
                x[later] -= pull @ x[own]
        for own, later, inverse, pull in reversed(self._panels):
            x[own] = inverse @ x[own] - pull.T @ x[later]
        return x[self._plan.places]

    @cached_property
    def inverse(self) -> Sparse:
        """G⁻¹ within the plan's pattern."""
        return self._plan.invert(self._panels)

    @cached_property
    def _panels(self) -> list[_Panel]:
        return self._plan.panels(self._superlu.L, self._pivots)


def plan_for(pattern: Sparse) -> Elimination:
    """The plan for the entries of a symmetric matrix and its diagonal. The last few are kept."""
    pattern = sparse.csr_array(abs(pattern) + sparse.eye_array(pattern.shape[0]))
    pattern.sort_indices()
    return _plan(*(part.astype(np.int32).tobytes() for part in (pattern.indices, pattern.indptr)))


@lru_cache(maxsize=4)
def _plan(indices: bytes, starts: bytes) -> Elimination:
    columns, ends = (np.frombuffer(part, np.int32).copy() for part in (indices, starts))
    return Elimination(sparse.csr_array((np.ones(len(columns)), columns, ends)))


def _minimum_degree(pattern: Sparse) -> Indices:
    """SciPy gives SuperLU's order only with a factorisation, so ask for one that drops all fill."""
    dominant = (pattern + sparse.diags_array(np.diff(pattern.indptr) * 1.0)).tocsc()
    found = spilu(dominant, drop_tol=1e9, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    return np.argsort(found.perm_c)


def _tree(lower: Sparse) -> list[int]:
    """For each column, the first later one that its elimination reaches, or -1 (Liu, 1986)."""
    parents, ancestors = [-1] * lower.shape[0], [-1] * lower.shape[0]
    for row, column in zip(owners(lower).tolist(), lower.indices.tolist(), strict=True):
        while (above := ancestors[column]) != row:
            ancestors[column] = row
            if above < 0:
                parents[column] = row
                break
            column = above
    return parents


def _gathered(parents: list[int]) -> Indices:
    """A block for each column: a small piece of the tree, or a few that hang from one column.

    A block is known by its last column.
    """
    siblings: dict[int, int] = {}
    sizes, blocks = [1] * len(parents), list(range(len(parents)))
    for column, parent in enumerate(parents):
        if parent >= 0 and sizes[column] + sizes[parent] <= _BLOCK:
            sizes[parent] += sizes[column]
            blocks[column] = parent
            continue
        other, siblings[parent] = siblings.get(parent), column
        if other is not None and sizes[column] + sizes[other] <= _BLOCK:
            sizes[column] += sizes[other]
            blocks[other] = column
    for column in reversed(range(len(parents))):
        blocks[column] = blocks[blocks[column]]
    return np.array(blocks)


def _fronts(upper: Sparse, sizes: Indices) -> list[_Block]:
    owner = np.repeat(np.arange(len(sizes)), sizes)
    inherited: dict[int, list[Indices]] = {}
    blocks = []
    for k, (start, end) in enumerate(pairwise([0, *np.cumsum(sizes).tolist()])):
        own = upper.indices[upper.indptr[start] : upper.indptr[end]]
        front = np.unique(np.concatenate([own, *inherited.pop(k, [])]))
        later = front[end - start :]
        parent = int(owner[later[0]]) if len(later) else -1
        inherited.setdefault(parent, []).append(later)
        blocks.append(_Block(start, end, front, parent))
    return blocks
