"""The search for cuts: directions x whose readings z = A·x are zero on all but a few sensors.

Let row j hold a cut's largest reading, and let S be the rows known so far to be in the cut. Least
squares writes row j as Σ w_i·a_i over the rows outside S. So z_j = Σ w_i·z_i, and since no |z_i|
exceeds |z_j|, the |w_i| of the cut's remaining rows add up to 1 or more. Few rows have weights
that large, and usually none, so branching on them finds every minimal cut at little cost.
"""

from collections.abc import Callable, Iterator

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.certificate.frame import Frame, batches, cleaned
from truemean.certificate.rays import ray_work, rays

_DEEPEST = 200
_WORK_PER_BATCH = 15_000


class CutSearch:
    """Finds the cuts of at most `size` sensors, within a fixed amount of work.

    Row i of the frame stands for `copies[i]` parallel sensors, and has length √copies[i].

    Attributes:
        complete: After iterating, whether every cut is a combination of those that were found.
    """

    def __init__(
        self, frame: Frame, copies: Indices, size: int, work: float, stop: Callable[[], bool]
    ) -> None:
        self.frame, self.copies, self.size, self.work, self.stop = frame, copies, size, work, stop
        self.complete = True

    def __iter__(self) -> Iterator[Matrix]:
        """Batches of cuts, in the frame's coordinates."""
        frame = self.frame
        if not self.size:
            return
        if ray_work(frame, frame.height) <= self.work / 2:
            for found in rays(frame, np.arange(frame.height)):
                yield found[(cleaned(frame.readings(found)) != 0) @ self.copies <= self.size]
                if self.stop():
                    self.complete = False
                    break
            return
        # By Cauchy–Schwarz, the weights of a row with less leverage cannot add up to 1.
        strength = (frame.leverage + frame.noise) * self.size / self.copies
        roots = np.flatnonzero((strength >= 1 - 1e-9) & (self.copies <= self.size))
        for batch, spare in self._by_cost(roots, self.size):
            barred = np.zeros((len(batch), frame.height), dtype=bool)
            yield from self._explore(roots[batch, None], barred, spare)

    def _by_cost(self, rows: Indices, spare: int) -> Iterator[tuple[Indices, int]]:
        """Positions in `rows`, in batches that leave the same number of sensors to spare."""
        for cost in np.unique(self.copies[rows])[::-1]:
            for batch in batches(np.flatnonzero(self.copies[rows] == cost), self.frame.height):
                if not self.complete:
                    return
                yield batch, spare - int(cost)

    def _explore(self, sets: Indices, barred: Mask, spare: int) -> Iterator[Matrix]:
        """The cuts that peak on a set's first row, hold the set, and avoid its barred rows."""
        frame, (count, depth) = self.frame, sets.shape
        elimination = depth * (frame.rank + 2 * depth + depth * frame.rank / 20)
        self.work -= _WORK_PER_BATCH + count * (frame.height + frame.product + elimination + 50)
        if self.work < 0 or depth > _DEEPEST or self.stop():
            self.complete = False
            return

        coordinates, slack, size = self._eliminate(sets)
        is_cut = slack <= frame.skew * size**2
        if is_cut.any():
            yield coordinates[is_cut]
        if not spare or is_cut.all():
            return

        sets, barred = sets[~is_cut], barred[~is_cut]
        np.put_along_axis(barred, sets, True, axis=1)
        weights = np.abs(frame.readings(coordinates[~is_cut]))
        weights *= (self.copies <= spare) / np.sqrt(self.copies)
        weights[barred] = 0
        needed = slack * (1 - 1e-9) - frame.noise * size**2 * np.sqrt(self.size)
        needed = needed[~is_cut] * np.sqrt(self.copies[sets[:, 0]])
        parents, rows = self._branches(weights, needed, spare)

        for batch, left in self._by_cost(rows, spare):
            parent, row = parents[batch], rows[batch, None]
            # Each cut is met once: under the heaviest of its remaining rows.
            rivals, own = weights[parent], weights[parent[:, None], row]
            heavier = (rivals > own) | ((rivals == own) & (np.arange(frame.height) < row))
            yield from self._explore(np.hstack((sets[parent], row)), barred[parent] | heavier, left)

    def _eliminate(self, sets: Indices) -> tuple[Matrix, Vector, Vector]:
        """Fit the lie that is 1 on a set's first row, and hardest to see with help from the rest.

        Returns the fit's coordinates, its squared residual, and the size of the lie. Outside the
        set, the fit's readings over that residual are the weights w.
        """
        rows = self.frame.rows(sets.ravel()).reshape(*sets.shape, -1)
        unseen = np.eye(sets.shape[1]) * (1 + 1e-15) - rows @ rows.transpose(0, 2, 1)
        lies = np.ones(sets.shape)
        lies[:, 1:] = -np.linalg.solve(unseen[:, 1:, 1:], unseen[:, 1:, :1])[:, :, 0]
        slack = np.einsum("bi,bi->b", unseen[:, 0], lies)
        return np.einsum("bi,bir->br", lies, rows), slack, np.linalg.norm(lies, axis=1)

    def _branches(self, weights: Matrix, needed: Vector, spare: int) -> tuple[Indices, Indices]:
        """The (set, row) pairs where the row and the next lighter ones weigh what is needed."""
        alive = np.flatnonzero(weights.max(axis=1) * spare >= needed)
        each = np.repeat(weights[alive], np.where(self.copies <= spare, self.copies, 0), axis=1)
        each = np.pad(np.sort(each, axis=1), ((0, 0), (spare, 0)))
        totals = np.cumsum(each, axis=1)
        enough = totals[:, spare:] - totals[:, :-spare] >= needed[alive, None]
        lightest = np.where(enough, each[:, spare:], np.inf).min(axis=1, initial=np.inf)
        parents, rows = np.nonzero(weights[alive] >= np.maximum(lightest, 1e-14)[:, None])
        return alive[parents], rows
