"""The share: the largest fraction of ‖Ax‖₁ that m rows can hold. The paper's (A2) is share < 1/2.

Any direction bounds it from below. From above it is bounded by listing every ray where they are
few, and otherwise by branch and bound over sets of rows and their signs. The bounds are true at
every moment, so the work can stop anywhere.
"""

from collections.abc import Callable, Iterator
from typing import Literal, TypeAlias

import numpy as np

from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.certificate.budget import Budget
from truemean.certificate.directions import Directions
from truemean.certificate.duals import Duals
from truemean.certificate.frame import Frame, batches, cleaned, parallel_rows
from truemean.certificate.rays import ray_work, rays

Condition: TypeAlias = Literal["holds", "fails", "undecided"]

TIE = 1e-9  # real matrices hit 1/2 exactly, so a share this close to it counts as 1/2
HALF = 0.5 - TIE
_RAY_WORK_PER_SECOND = 1e7  # of the time limit: listing the rays may take about a third of it
_CLIMBS = 4


class Shares:
    """Bounds on the share for every number of liars, over the x with Ax ≠ 0.

    Each row must be a group of its own. `GroupShares` takes any groups.

    Attributes:
        tried: Holds the lower bounds.
        upper: The upper bounds, by number of liars.
        duals: None until `prepare` has run, or if the matrix is too large or too ill-conditioned.
    """

    def __init__(self, design: Sparse, groups: Indices, max_liars: int, budget: Budget) -> None:
        self.tried = Directions(design, groups, max_liars)
        self.max_liars, self.budget = max_liars, budget
        self.upper: Vector = np.minimum(np.arange(groups.max() + 2.0), 1)
        self.duals: Duals | None = None
        self._singles = np.ones(design.shape[0])  # upper bounds on each row's own share
        self._solved = np.zeros(design.shape[0], dtype=bool)
        self._listed = False
        self._longest_x = np.inf  # over ‖Ax‖₁ ≤ 1

    def prepare(self, rank: int | None, cuts: Sparse) -> None:
        """Try the obvious directions, and factor the matrix, whose true rank is given."""
        tried = self.tried
        height, width = tried.matrix.shape
        for batch in batches(np.arange(width), height + width):
            tried.attempt(_unit_vectors(batch, width))
            self.budget.tick()
        for batch in batches(np.arange(cuts.shape[0]), height + width):
            tried.attempt(cuts[batch].toarray() / tried.units)
            self.budget.tick()
        if not rank or not Frame.affordable(tried.matrix):
            return
        frame = Frame(tried.matrix)
        if frame.rank != rank:  # rows so unequal in scale that the light ones drown in rounding
            return
        self.duals = Duals(frame, self.budget)
        leverage = frame.leverage + frame.noise
        self._singles = np.minimum(np.sqrt(leverage * leverage.max()), 1)
        self._add_up_singles()
        self._try_least_squares(frame)

    def _try_least_squares(self, frame: Frame) -> None:
        """Since x = A⁺·Ax, no x with ‖Ax‖₁ ≤ 1 is longer than the longest column of A⁺."""
        lengths = []
        for batch in batches(np.arange(frame.height), frame.width):
            self.budget.tick()
            columns = frame.rows(batch) @ frame.whitener.T
            lengths.append(np.linalg.norm(columns * self.tried.units, axis=1))
        longest = np.concatenate(lengths)
        self._longest_x = longest.max() * (1 + frame.noise * np.sqrt(frame.height))
        rows = np.concatenate((np.argsort(-longest)[:20], np.argsort(-frame.leverage)[:20]))
        self.tried.attempt(frame.rows(rows) @ frame.whitener.T)

    def condition(self, liars: int) -> Condition:
        """What is proven so far of share < 1/2."""
        if self.tried.share[liars] >= HALF:
            return "fails"
        return "holds" if self.upper[liars] < HALF else "undecided"

    def eta(self) -> tuple[float, float]:
        """Bounds on η, given that the condition holds."""
        if self._listed:
            return self.tried.eta, self.tried.eta
        least = (1 - 2 * self.upper[self.max_liars]) / (len(self._singles) * self._longest_x)
        return min(least, self.tried.eta), self.tried.eta

    def list_rays(self) -> None:
        """Settle every figure for every number of liars, if the rays are few enough."""
        if self.duals is None or self._listed:
            return
        frame, (rows, _) = self.duals.frame, parallel_rows(self.tried.matrix)
        if ray_work(frame, len(rows)) > _RAY_WORK_PER_SECOND * self.budget.seconds:
            return
        for found in rays(frame, rows):
            self.budget.tick()
            self.tried.attempt(found @ frame.whitener.T)
        error = 2e-12 + 2 * frame.noise * np.sqrt(frame.height)
        self.upper = np.minimum(self.upper, self.tried.share + error)
        self._listed = True

    def decide(self, liars: int) -> None:
        """Work until the share is known to be below 1/2, or not."""
        self._tighten(liars, lambda: HALF - TIE, lambda: self.condition(liars) != "undecided")

    def pin_down(self, liars: int) -> None:
        """Work until the bounds on the share meet."""

        def goal() -> float:
            return float(self.tried.share[liars]) + 10 * TIE

        self._tighten(liars, goal, lambda: bool(self.upper[liars] <= goal()))

    def climb(self, liars: int) -> None:
        """Raise the lower bound: take the best rows for the worst x, then the best x for them."""
        for _ in range(_CLIMBS):
            before, direction = self.tried.share[liars], self.tried.worst(liars)
            rows = self.tried.heaviest(direction, liars)
            lie = np.zeros(len(self._singles))
            lie[rows] = np.sign(self.tried.matrix @ direction)[rows]
            self._solve(lie)
            if self.tried.share[liars] <= before + TIE:
                return

    def _tighten(self, liars: int, goal: Callable[[], float], done: Callable[[], bool]) -> None:
        if self.duals is None or self._listed or done():
            return
        self._bound_singles(self.duals, goal() / self._most_rows(liars), patient=False)
        if not done():
            self.climb(liars)
        if done():
            return
        worst = 0.0
        for lie in self.lies_beyond(liars, goal):
            worst = max(worst, self._solve(lie))
            if done():
                return
        proven = max(worst, goal())
        self.upper[: liars + 1] = np.minimum(self.upper[: liars + 1], proven)

    def _most_rows(self, liars: int) -> int:
        return liars

    def _solve(self, lie: Vector) -> float:
        optimum = self.duals.exact(lie) if self.duals else None
        if optimum is None:
            return 1.0
        self.tried.attempt(np.vstack((cleaned(optimum.direction[None]), optimum.direction)))
        return optimum.bound

    def lies_beyond(self, liars: int, goal: Callable[[], float]) -> Iterator[Vector]:
        """The lies of so many rows that no quick bound keeps within the goal, which may rise."""
        assert self.duals is not None
        self._solve_singles(self.duals, lambda: goal() / liars)
        order = np.argsort(-self._singles, kind="stable")
        totals = np.concatenate(([0], np.cumsum(self._singles[order])))
        # A set is grown in the order of the rows' own shares, and written as ±(1 + position).
        stack = [self._grow(np.zeros((1, 0), dtype=np.intp), np.zeros(1), totals, liars, goal())]
        while stack:
            if (sets := next(stack[-1], None)) is None:
                stack.pop()
                continue
            left, last = liars - sets.shape[1], np.abs(sets[:, -1])
            lies = np.zeros((len(sets), len(order)))
            np.put_along_axis(lies, order[np.abs(sets) - 1], np.sign(sets), axis=1)
            if sets.shape[1] == 1:
                bounds = self._singles[order[last - 1]]
            else:
                aims = goal() - (totals[last + left] - totals[last])
                bounds = self.duals.quick(lies, np.maximum(aims, goal() / liars), patient=not left)
            if left:
                stack.append(self._grow(sets, bounds, totals, left, goal()))
            else:
                yield from (lies[i] for i in np.argsort(-bounds) if bounds[i] > goal())

    @staticmethod
    def _grow(
        sets: Indices, bounds: Vector, totals: Vector, left: int, goal: float
    ) -> Iterator[Indices]:
        """Each set with a later row added, where that and the next rows could pass the goal."""
        windows = totals[left:] - totals[:-left]
        later = np.arange(len(windows)) >= np.abs(sets).max(axis=1, initial=0, keepdims=True)
        parents, positions = np.nonzero(later & (bounds[:, None] + windows > goal))
        signs = (1, -1) if sets.shape[1] else (1,)  # a lie and its opposite hold the same share
        for batch in batches(np.arange(len(parents)), len(totals)):
            for sign in signs:
                yield np.column_stack((sets[parents[batch]], sign * (1 + positions[batch])))

    def _bound_singles(self, duals: Duals, aim: float, *, patient: bool) -> None:
        height = len(self._singles)
        for rows in batches(self._loose(aim), height):
            aims = np.full(len(rows), aim)
            bounds = duals.quick(_unit_vectors(rows, height), aims, patient=patient)
            self._singles[rows] = np.minimum(self._singles[rows], bounds)
            self._add_up_singles()

    def _solve_singles(self, duals: Duals, aim: Callable[[], float]) -> None:
        """Bring each row's own bound within the aim, or else make it exact."""
        self._bound_singles(duals, aim(), patient=True)
        for row in self._loose(aim()):
            if self._singles[row] > aim():
                bound = self._solve(_unit_vectors(row[None], len(self._singles))[0])
                self._singles[row], self._solved[row] = min(self._singles[row], bound), True
                self._add_up_singles()

    def _loose(self, aim: float) -> Indices:
        order = np.argsort(-self._singles, kind="stable")
        return order[(self._singles[order] > aim) & ~self._solved[order]]

    def _add_up_singles(self) -> None:
        self.upper[1:] = np.minimum(self.upper[1:], np.cumsum(np.sort(self._singles)[::-1]))


def _unit_vectors(rows: Indices, height: int) -> Matrix:
    return np.asarray(rows[:, None] == np.arange(height), dtype=np.float64)
