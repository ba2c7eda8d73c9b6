"""Spares a large problem the comparison block by block, for as long as it could find nothing.

That comparison takes several times as long as the rest of a solve. What it looks for, a sensor
that turns bad or a quantity that moves, also makes new readings differ from the same sensor's old
ones. That is quick to check.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from truemean.arrays import Mask, Vector
from truemean.estimators.evidence import DIGITS, Claims, student
from truemean.estimators.noise import ratio
from truemean.estimators.scope import Scope
from truemean.statistics import Statistics

_NEEDLESS = 0.01  # the chance that either test ends a lull although nothing has changed
# Of all the readings. That is four blocks, so a change is no more diluted than in the latest three.
_MOST_NEW = 1 / 8


class Lull:
    """It begins when a comparison has changed nothing.

    Attributes:
        convicted: The rows that the latest blocks convicted then, if those were judged.
    """

    def __init__(self) -> None:
        self.convicted: Mask | None = None
        self._then: tuple[Scope, Claims] | None = None
        self._counts: Vector | None = None  # of the readings then; None once it has ended

    def begin(
        self, scope: Scope, statistics: Statistics, claims: Claims, convicted: Mask | None
    ) -> None:
        """Take what the sensors claim now."""
        if self._then and self._then[0] is scope:
            # One that has just turned bad looks noisy, which would excuse its next readings.
            claims = replace(claims, error=np.minimum(claims.error, self._then[1].error))
        self._then, self.convicted = (scope, claims), convicted
        self._counts = statistics.records["count"][scope.heard]

    def lasts(self, scope: Scope, statistics: Statistics, claims: Claims) -> bool:
        """Whether the readings since then are few, and like the earlier ones. If not, it ends."""
        if not self._alike(scope, statistics, claims):
            self._counts = None
        return self._counts is not None

    def _alike(self, scope: Scope, statistics: Statistics, claims: Claims) -> bool:
        if self._counts is None or not self._then or self._then[0] is not scope:
            return False
        then, records = self._then[1], statistics.records
        new = records["count"][scope.heard] - self._counts
        shares = new / np.minimum(records["weight"][scope.heard], self._counts)
        if shares.min() < 0 or shares.mean() > _MOST_NEW:
            return False
        # A fading mean is worth twice its weight in readings, so new ones move it further.
        spread = then.error * np.sqrt(shares * (2 if statistics.half_life else 1))
        change = np.maximum(np.abs(claims.means - then.means) - DIGITS * np.abs(then.means), 0)
        if np.any(change > spread * student(_NEEDLESS / len(new), then.freedom)):
            return False
        count = max(np.count_nonzero(new), 1)
        return bool(np.sum(ratio(change, spread) ** 2) <= chdtri(count, _NEEDLESS))
