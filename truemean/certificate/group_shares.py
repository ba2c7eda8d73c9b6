"""The share where rows lie in groups: the largest fraction of ‖Ax‖₁ that m groups can hold.

A group holds no more than the sum of its rows' own shares. Nor does it hold more than the largest
column sum of |U|, for any U that writes its rows as U·A. Where neither bound is enough, every
choice of signs on the rows of m groups is a lie to be bounded, which only small groups allow.
"""

from collections.abc import Callable, Iterator

import numpy as np

from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.certificate.budget import Budget, OutOfTime
from truemean.certificate.frame import Frame, batches
from truemean.certificate.groups import membership
from truemean.certificate.share import Shares

_SIGN_WORK_PER_SECOND = 1e7  # array elements; one set's lies past this could not be bounded in time


class GroupShares(Shares):
    """`Shares`, in which a liar is a group."""

    def __init__(self, design: Sparse, groups: Indices, max_liars: int, budget: Budget) -> None:
        super().__init__(design, groups, max_liars, budget)
        self._groups, self._members = groups, membership(groups)
        self._wholes = np.ones(self._members.shape[0])  # upper bounds on each group's own share

    def prepare(self, rank: int | None, cuts: Sparse) -> None:
        super().prepare(rank, cuts)
        if self.duals is not None:
            self._bound_by_least_squares(self.duals.frame)

    def _bound_by_least_squares(self, frame: Frame) -> None:
        for group in np.flatnonzero(np.bincount(self._groups) > 1):
            rows, sums = np.flatnonzero(self._groups == group), np.zeros(frame.height)
            for batch in batches(rows, frame.height):
                self.budget.tick()
                sums += np.abs(frame.readings(frame.rows(batch))).sum(axis=0)
            self._wholes[group] = min(self._wholes[group], sums.max() + 2 * frame.noise * len(rows))
            self._add_up_singles()

    def _add_up_singles(self) -> None:
        self._wholes = np.minimum(self._wholes, self._members @ self._singles)
        self.upper[1:] = np.minimum(self.upper[1:], np.cumsum(np.sort(self._wholes)[::-1]))

    def _most_rows(self, liars: int) -> int:
        return int(np.sort(np.bincount(self._groups))[::-1][:liars].sum())

    def lies_beyond(self, liars: int, goal: Callable[[], float]) -> Iterator[Vector]:
        """The lies of so many groups that no quick bound keeps within the goal, which may rise."""
        assert self.duals is not None
        if not liars:
            return
        self._bound_singles(self.duals, goal() / self._most_rows(liars), patient=True)
        seeing = np.diff(self.tried.matrix.indptr) > 0
        for chosen in self._sets_beyond(liars, goal):
            for lies in self._signed(np.flatnonzero(np.isin(self._groups, chosen) & seeing)):
                bounds = self.duals.quick(lies, np.full(len(lies), goal()), patient=True)
                yield from (lies[i] for i in np.argsort(-bounds) if bounds[i] > goal())

    def _sets_beyond(self, liars: int, goal: Callable[[], float]) -> Iterator[Indices]:
        """The sets of so many groups whose own bounds add up to more than the goal."""
        order = np.argsort(-self._wholes, kind="stable")
        bounds = self._wholes[order]
        stack: list[tuple[list[int], int]] = [([], 0)]  # places in that order, and the next to try
        while stack:
            self.budget.tick()
            places, start = stack.pop()
            end = start + liars - len(places)
            if end > len(order) or bounds[places].sum() + bounds[start:end].sum() <= goal():
                continue
            if len(places) == liars:
                yield order[places]
            else:
                stack += [(places, start + 1), ([*places, start], start + 1)]

    def _signed(self, rows: Indices) -> Iterator[Matrix]:
        """Batches of every lie on these rows, less their opposites."""
        height, count = len(self._groups), 2 ** len(rows) // 2
        if count * height > _SIGN_WORK_PER_SECOND * self.budget.seconds or len(rows) > 24:
            raise OutOfTime
        for numbers in batches(np.arange(count), height):
            lies = np.zeros((len(numbers), height))
            lies[:, rows] = 1 - 2 * (numbers[:, None] >> np.arange(len(rows)) & 1)
            yield lies
