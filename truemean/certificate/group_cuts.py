"""The search for cuts where rows lie in groups: directions that only a few groups see.

This is `cuts.py` with blocks for numbers. Let group j hold the longest part z_j of a cut's
readings, and let S be the groups known so far to be in the cut. Least squares writes z_j as
Σ W_i·z_i over the groups outside S, so the ‖W_i‖ of the cut's remaining groups add up to 1 or more.

S may have cuts of its own. A target that they move is exposed. For any other target, the shortest
cut that moves it is orthogonal to them, so the search goes on with a pseudo-inverse.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice
from math import comb

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.certificate.frame import BATCH, Frame, batches
from truemean.certificate.groups import membership

_DEEPEST = 200
_WORK_PER_SET = 6000
_MOST_KEPT = 1e7  # array elements, in the blocks that are remembered


class GroupCutSearch:
    """Finds the cuts of at most `size` groups, within a fixed amount of work.

    Args:
        groups: A number for each row of the frame, from 0 with no gaps.

    Attributes:
        complete: After iterating, whether a cut was found for each target that some cut moves.
    """

    def __init__(
        self, frame: Frame, groups: Indices, size: int, work: float, stop: Callable[[], bool]
    ) -> None:
        self.frame, self.work, self.stop = frame, work, stop
        self.members = membership(groups)
        self.count: int = self.members.shape[0]
        self.size = min(size, self.count)
        self.complete = True
        self._heights = np.bincount(groups)
        self._blocks: dict[int, Matrix] = {}
        self._reserve = 0

    def __iter__(self) -> Iterator[Matrix]:
        """Batches of cuts, in the frame's coordinates."""
        if not self.size:
            return
        # Branching is usually the quicker, but gives up once it has cost as much as the list.
        listing = self._listing_work()
        can_list = listing <= self.work / 2
        self._reserve = int(self.work - listing) if can_list else 0
        # The longest part holds at least 1/size of a cut's squared length.
        strength = (self.members @ self.frame.leverage + self.frame.noise) * self.size
        for root in np.flatnonzero(strength >= 1 - 1e-9).tolist():
            if self.complete:
                yield from self._explore([root], np.zeros(self.count, dtype=bool))
        if can_list and not self.complete:
            yield from self._list_every_set()

    def _listing_work(self) -> int:
        rank = self.frame.length
        each = rank**2 * (self.size // 8 + 3 + rank // 100) + 4 * self.size + 20
        return int(comb(self.count, self.size) * each + self.frame.height * rank**2 // 150)

    def _list_every_set(self) -> Iterator[Matrix]:
        rank, skew = self.frame.length, self.frame.skew
        grams = np.array([block.T @ block for block in map(self._block, range(self.count))])
        sets = combinations(range(self.count), self.size)
        while chosen := list(islice(sets, 1 + BATCH // (self.size * rank**2))):
            if self.stop():
                return
            left = np.eye(rank) - grams[np.array(chosen)].sum(axis=1)
            seen, directions = np.linalg.eigh(left[np.linalg.eigvalsh(left)[:, 0] <= 2 * skew])
            yield directions.transpose(0, 2, 1)[seen <= skew]
        self.complete = True

    def _block(self, group: int) -> Matrix:
        """The group's rows of Q, or fewer rows that give every direction the same length."""
        if group not in self._blocks:
            if len(self._blocks) * self._heights.mean() * self.frame.length > _MOST_KEPT:
                self._blocks.clear()
            start, end = self.members.indptr[group : group + 2]
            rows = self.frame.rows(self.members.indices[start:end])
            tall = len(rows) > self.frame.length
            self._blocks[group] = np.asarray(np.linalg.qr(rows, mode="r")) if tall else rows
        return self._blocks[group]

    def _spend(self, work: float) -> bool:
        if self.work - work < self._reserve or self.stop():
            self.complete = False
        else:
            self.work -= work
        return self.complete

    def _explore(self, chosen: list[int], barred: Mask) -> Iterator[Matrix]:
        """The cuts that peak on the first group, hold all those chosen, and avoid the barred."""
        rank, heights = self.frame.length, self._heights[chosen]
        height = np.minimum(heights, rank).sum()
        forming = heights[-1] * rank * min(heights[-1], rank) / 150
        factoring = height**2 * (4 + (height + rank) / 150)
        self.complete &= len(chosen) <= _DEEPEST
        if not self._spend(_WORK_PER_SET + self.count + forming + factoring):
            return

        rows = np.vstack([self._block(group) for group in chosen])
        seen, lies = np.linalg.eigh(np.eye(len(rows)) - rows @ rows.T)
        is_cut = seen <= self.frame.skew
        if is_cut.any():
            yield lies[:, is_cut].T @ rows
        spare = self.size - len(chosen)
        if not spare or is_cut.all():
            return

        barred = barred.copy()
        barred[chosen] = True
        first = len(self._block(chosen[0]))
        weights, needed = self._weigh(rows, first, seen[~is_cut], lies[:, ~is_cut], spare)
        order = np.flatnonzero(~barred)
        order = order[np.argsort(-weights[order], kind="stable")]
        for place, group in enumerate(order.tolist()):
            if not self.complete or weights[order[place : place + spare]].sum() < needed:
                return
            yield from self._explore([*chosen, group], barred)
            barred[group] = True  # each cut is met once: under the heaviest of its other groups

    def _weigh(
        self, rows: Matrix, first: int, seen: Vector, lies: Matrix, spare: int
    ) -> tuple[Vector, float]:
        """A bound on each group's ‖W_i‖, and what those of a cut's other groups must add up to.

        Along most axes of z_j, all the other groups together weigh too little to matter. Those
        axes are allowed for in one sum, which saves work and tightens the bounds on the rest.
        """
        frame, squares = self.frame, np.zeros(self.frame.height)
        inverse = lies[:first] / seen
        pulls, axes = np.linalg.eigh((inverse * (1 - seen)) @ lies[:first].T)  # of W·Wᵀ
        pulls *= spare
        rounding = 1e-9 + 4 * self.size * frame.skew / seen[0] ** 2
        if pulls[-1] < 1 - rounding:
            return np.zeros(self.count), np.inf
        strong = pulls > 0.25
        coordinates = axes[:, strong].T @ inverse @ lies.T @ rows
        if self._spend(len(coordinates) * (frame.height + frame.product)):
            for batch in batches(np.arange(len(coordinates)), frame.height):
                squares += (frame.readings(coordinates[batch]) ** 2).sum(axis=0)
        needed = np.sqrt(max(1 - rounding - pulls[~strong].max(initial=0), 0))
        return np.sqrt(self.members @ squares), float(needed)
