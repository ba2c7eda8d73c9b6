"""Which quantities can be recovered whatever m sensors say.

A target t·x is protected if t stays in the row space after any 2m rows are removed. It is exposed
if some cut moves it: a direction that at most 2m sensors see, so that m liars can make it unclear
whether they or the other m are lying. Deciding this is NP-hard in general. The work here is
bounded by a count and not by a clock, so the same matrix always gets the same answer.

Where rows lie in groups, as those of one host do, read "the rows of 2m groups" throughout.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from truemean.algebra.elimination import Elimination
from truemean.algebra.matrices import scale_columns, scale_rows
from truemean.algebra.sparse_inverse import sparse_plan
from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.certificate.cuts import CutSearch
from truemean.certificate.frame import (
    NEGLIGIBLE,
    Frame,
    balanced,
    batches,
    cleaned,
    parallel_rows,
)
from truemean.certificate.group_cuts import GroupCutSearch
from truemean.certificate.groups import any_shared, by_group, distinct_rows, renumbered
from truemean.certificate.sparse_frame import SparseFrame

_WORK = 4e7  # array elements, which take about a second
_NETWORK = 500  # unknowns of a sparse matrix, for each of which that much is allowed
_BLOCK_WIDTH = 64
_SPARE_CUTS = 500


@dataclass(frozen=True, eq=False)
class Survey:
    """What is proven of each target. One that is neither protected nor exposed is undecided.

    Attributes:
        determined: Whether the target is known to be in the row space.
        rank: The rank of the columns that the targets depend on; None if too costly to find.
        cuts: A direction in each row. Each exposed target is moved by at least one.
    """

    protected: Mask
    exposed: Mask
    determined: Mask
    rank: int | None
    cuts: Sparse

    @property
    def undecided(self) -> Mask:
        """The targets that are proven neither protected nor exposed."""
        return ~(self.protected | self.exposed)

    def __or__(self, other: "Survey") -> "Survey":
        """All that either of two surveys of the same targets has proven."""
        return Survey(
            self.protected | other.protected,
            self.exposed | other.exposed,
            self.determined | other.determined,
            other.rank if self.rank is None else self.rank,
            sparse.vstack((self.cuts, other.cuts), format="csr"),
        )


def protected(
    design: Sparse, max_liars: int, targets: Sparse, groups: Indices | None = None
) -> Mask:
    """For each row of `targets`, whether it is proven to survive the loss of any 2m groups."""
    return survey(design, max_liars, targets, groups).protected


def survey(
    design: Sparse,
    max_liars: int,
    targets: Sparse,
    groups: Indices | None = None,
    *,
    effort: float = 1,
    stop: Callable[[], bool] = lambda: False,
) -> Survey:
    """Prove each row of `targets` protected or exposed, as far as the work allowed goes.

    Args:
        groups: A number for each row, shared by those that can lie together. Default: none can.
        effort: The work allowed, in units of about a second.
        stop: Asked between steps. Once it is true, the rest is left undecided.
    """
    design, targets = _tidy(design), _tidy(targets)
    groups = np.arange(design.shape[0]) if groups is None else np.asarray(groups)
    safe, exposed, determined = (np.full(targets.shape[0], start) for start in (True, False, True))
    cuts = [sparse.csr_array((0, design.shape[1]))]
    rank: int | None = 0
    for columns in _independent_blocks(design):
        part, aims = design[:, columns], targets[:, columns]
        touched = np.flatnonzero(np.diff(aims.indptr))
        if len(touched):
            seeing = np.diff(part.indptr) > 0
            block = _Block(part[seeing], groups[seeing], 2 * max_liars, aims[touched])
            block.search(effort * _WORK * (part.nnz + 1) / (design.nnz + 1), stop)
            safe[touched] &= block.protected
            exposed[touched] |= block.reach > block.doubt
            determined[touched] &= block.determined
            rank = None if rank is None or block.rank is None else rank + block.rank
            cuts.append(block.cuts() @ sparse.eye_array(design.shape[1], format="csr")[columns])
    return Survey(safe, exposed, determined, rank, sparse.vstack(cuts, format="csr"))


def moves(rows: Sparse, directions: Sparse) -> Sparse:
    """Whether each direction (a column of the result) changes each row's value, beyond rounding."""
    change = abs(rows @ directions.T) - 10 * NEGLIGIBLE * (abs(rows) @ abs(directions).T)
    return sparse.csr_array(change > 0)


class _Block:
    """The survey of one set of unknowns that shares no sensor with the others."""

    def __init__(self, design: Sparse, groups: Indices, size: int, targets: Sparse) -> None:
        self.size = size
        self.groups = renumbered(groups) if any_shared(groups) else None
        self.design, self.units = balanced(design)
        self.targets = scale_columns(targets, self.units)
        self.reach: Vector = np.zeros(targets.shape[0])  # the most that a cut moves each target
        self.doubt = NEGLIGIBLE
        self.protected: Mask = np.zeros(targets.shape[0], dtype=bool)
        self.determined: Mask = self.protected.copy()
        self.rank = None if design.nnz else 0
        self._found: list[Sparse] = []

        width = design.shape[1]
        seers = design if self.groups is None else by_group(design, self.groups)
        thin = np.bincount(seers.indices, minlength=width) <= size
        self._found.append(sparse.eye_array(width, format="csr")[thin])
        self.reach[abs(self.targets) @ thin > 0] = 1

    def cuts(self) -> Sparse:
        return scale_columns(sparse.vstack(self._found, format="csr"), self.units)

    def search(self, work: float, stop: Callable[[], bool]) -> None:
        plan = sparse_plan(self.design)
        if not self.design.nnz or not (plan or Frame.affordable(self.design)) or stop():
            return
        if plan:  # a network's weak spots are local, so a larger one has more to look into
            work *= max(self.design.shape[1] / _NETWORK, 1)
        search = self._cut_search(plan, work, stop)
        frame = search.frame
        self.rank, self.doubt = frame.rank, max(NEGLIGIBLE, frame.noise)
        self.determined = self._record(frame.null) <= NEGLIGIBLE
        for found in search:
            self._record(frame.unknowns(found))
            search.work -= len(found) * (self.targets.nnz + frame.width)
            if np.all(self.reach > self.doubt) and self._has_spare_cuts(search.work < 0.98 * work):
                return
        self.protected = self.reach <= NEGLIGIBLE
        if search.complete:
            return
        if self.groups is None:
            self.protected &= self._spanned_disjointly(self.size + 1, work, stop)
        else:
            self.protected &= self._spanned_by_bundles(self.groups, self.size + 1, work, stop)

    def _cut_search(
        self, plan: Elimination | None, work: float, stop: Callable[[], bool]
    ) -> CutSearch | GroupCutSearch:
        def framed(rows: Sparse) -> Frame:
            return SparseFrame(rows, plan) if plan else Frame(rows)

        if self.groups is None:
            rows, copies = parallel_rows(self.design)
            frame = framed(scale_rows(self.design[rows], np.sqrt(copies)))
            return CutSearch(frame, copies, self.size, work, stop)
        rows = distinct_rows(self.design, self.groups)
        return GroupCutSearch(framed(self.design[rows]), self.groups[rows], self.size, work, stop)

    def _has_spare_cuts(self, tired: bool) -> bool:
        return tired or sum(cuts.shape[0] for cuts in self._found) >= _SPARE_CUTS

    def _record(self, directions: Matrix) -> Vector:
        """Take note of some cuts, and return how far they move each target."""
        reach = np.zeros(len(self.reach))
        for batch in batches(np.arange(len(directions)), len(reach)):
            cuts = cleaned(directions[batch])
            moved = self._movement(cuts)
            reach = np.maximum(reach, moved.max(axis=1))
            if self._has_spare_cuts(tired=False):
                news = (reach > self.doubt) & (self.reach <= self.doubt)
                cuts = cuts[np.unique(moved[news].argmax(axis=1))]
            if len(cuts):
                self._found.append(sparse.csr_array(cuts))
            self.reach = np.maximum(self.reach, reach)
        return reach

    def _movement(self, cuts: Matrix) -> Matrix:
        """|t·x| for each target and cleaned cut, relative to the terms that could cancel in it."""
        terms = abs(self.targets) @ (cuts != 0).T
        return np.asarray(np.abs(self.targets @ cuts.T) / np.where(terms > 0, terms, 1))

    def _spanned_disjointly(self, times: int, work: float, stop: Callable[[], bool]) -> Mask:
        """The targets that lie in the span of each of so many disjoint sets of rows."""
        height, width = self.design.shape
        spanned = np.ones(len(self.reach), dtype=bool)
        if times * (height * width * (width + 50) / 50 + 20_000) > work:
            return ~spanned
        rows = self.design.toarray()
        for _ in range(times):
            if not len(rows) or stop():
                return np.zeros_like(spanned)
            basis, triangle, order = linalg.qr(rows.T, pivoting=True)
            rank = np.count_nonzero(np.abs(triangle.diagonal()) > NEGLIGIBLE)
            unseen = self._movement(cleaned(basis[:, rank:].T))
            spanned &= unseen.max(axis=1, initial=0) <= NEGLIGIBLE
            rows = rows[order[rank:]]
        return spanned

    def _spanned_by_bundles(
        self, groups: Indices, times: int, work: float, stop: Callable[[], bool]
    ) -> Mask:
        """The targets that lie in the span of each of so many disjoint bundles of groups."""
        spanned, width = np.ones(len(self.reach), dtype=bool), self.design.shape[1]
        if times > groups.max() + 1 or times * (width**3 / 100 + 20_000) > work:
            return ~spanned
        # Groups are dealt out by what they see, so that like ones part, in any order of the rows.
        marks = np.bincount(groups, abs(self.design) @ np.sqrt(np.arange(2.0, width + 2)))
        bundles = np.argsort(np.argsort(marks)) % times
        for bundle in range(times):
            if stop():
                return np.zeros_like(spanned)
            unseen = Frame(self.design[bundles[groups] == bundle]).null
            spanned &= self._movement(cleaned(unseen)).max(axis=1, initial=0) <= NEGLIGIBLE
        return spanned


def _independent_blocks(design: Sparse) -> Iterator[Indices]:
    """Sets of columns that share no row. Small ones are joined, to save on overhead."""
    height, width = design.shape
    if width <= _BLOCK_WIDTH:
        yield np.arange(width)
        return
    starts = np.concatenate((np.zeros(width, dtype=design.indptr.dtype), design.indptr))
    graph = sparse.csr_array((design.data, design.indices, starts), shape=(width + height,) * 2)
    labels = connected_components(graph, directed=False)[1][:width]
    sizes = np.bincount(labels)
    small = sizes <= _BLOCK_WIDTH
    blocks = np.where(small, np.cumsum(sizes * small) // _BLOCK_WIDTH, -1 - np.arange(len(sizes)))
    for block in np.unique(blocks[labels]):
        yield np.flatnonzero(blocks[labels] == block)


def _tidy(given: Sparse) -> Sparse:
    matrix = sparse.csr_array(given, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
