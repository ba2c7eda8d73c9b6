"""What trying a direction x proves: a lower bound on the share, and an upper bound on η."""

import numpy as np

from truemean.algebra.matrices import scale_columns
from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.certificate.frame import EPSILON, batches, cleaned, column_units
from truemean.certificate.groups import any_shared, membership


class Directions:
    """The worst of the directions tried so far, for every number of liars at once.

    Args:
        groups: A number for each row, from 0 with no gaps. A liar is all the rows of one group.

    Attributes:
        matrix: The design with columns of length 1. Directions are given in its coordinates.
        units: The factors that take a direction back to the user's unknowns.
        share: By number of liars, the largest fraction of ‖Ax‖₁ that they were seen to hold.
        eta: For `max_liars`, the least margin seen: (‖Ax‖₁ − 2·their part) / (N·‖x‖).
    """

    def __init__(self, design: Sparse, groups: Indices, max_liars: int) -> None:
        self.units = column_units(design)
        self.matrix = scale_columns(design, self.units)
        self.share: Vector = np.zeros(groups.max() + 2)
        self.eta = np.inf
        self._max_liars, self._groups = max_liars, groups
        self._members = membership(groups) if any_shared(groups) else None
        self._rounding = 4 * EPSILON * abs(self.matrix).sum(axis=0)
        self._worst = [np.zeros(design.shape[1])]
        self._holder = np.zeros(len(self.share), dtype=np.intp)

    def attempt(self, directions: Matrix) -> None:
        """Try each row. Of equally bad ones the earliest is kept, so try simple ones first."""
        for batch in batches(np.arange(len(directions)), len(self._groups) + 1):
            self._attempt(directions[batch])

    def _attempt(self, directions: Matrix) -> None:
        sizes = np.ascontiguousarray(self._by_liar(np.abs(self.matrix @ directions.T)).T)
        held = np.zeros((len(sizes), len(self.share)))
        np.cumsum(np.sort(sizes, axis=1)[:, ::-1], axis=1, out=held[:, 1:])
        error = np.abs(directions) @ self._rounding
        seen = held[:, -1] > 1e3 * error
        if not seen.any():
            return
        directions, held, error = directions[seen], held[seen], error[seen, None]

        shares = (held - error) / (held[:, -1:] + error)
        best = shares.max(axis=0)
        better = np.flatnonzero(best > self.share + 1e-12)
        winners = np.argmax(shares[:, better] >= best[better] - 1e-12, axis=0)
        winners, places = np.unique(winners, return_inverse=True)
        self.share[better], self._holder[better] = best[better], len(self._worst) + places
        self._worst.extend(directions[winners])

        margins = (held[:, -1] - 2 * held[:, self._max_liars]) / len(self._groups)
        self.eta = min(self.eta, (margins / np.linalg.norm(directions * self.units, axis=1)).min())

    def share_of(self, direction: Vector, liars: int) -> float:
        """A lower bound on the share that so many liars hold of one direction."""
        sizes = np.sort(self._by_liar(np.abs(self.matrix @ direction)))[::-1]
        error = np.abs(direction) @ self._rounding
        return float((sizes[:liars].sum() - error) / (sizes.sum() + error + 1e-300))

    def worst(self, liars: int) -> Vector:
        """The direction of which so many liars hold the largest share."""
        return self._worst[int(self._holder[liars])]

    def heaviest(self, direction: Vector, liars: int) -> Indices:
        """The rows that see a direction, of the liars (so many at most) that see most of it."""
        sizes = np.abs(cleaned((self.matrix @ direction)[None])[0])
        chosen = np.argsort(-self._by_liar(sizes).round(12), kind="stable")[:liars]
        rows = chosen if self._members is None else self._members[chosen].indices
        return np.sort(rows[sizes[rows] > 0]).astype(np.intp)

    def _by_liar(self, sizes: Matrix) -> Matrix:
        return sizes if self._members is None else self._members @ sizes
