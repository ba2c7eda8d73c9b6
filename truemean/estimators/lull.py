"""Spares a large problem the comparison block by block, for as long as it could find nothing.

That comparison takes several times as long as the rest of a solve. What it looks for, a sensor
that turns bad or a quantity that moves, also makes new readings differ from the same sensor's old
ones. That is quick to check.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class Lull:
    """What the sensors claimed, and from how many readings, when a comparison changed nothing.

    Attributes:
        convicted: The rows that the latest blocks convicted then, if those were judged.
    """

    scope: Scope
    claims: Claims
    counts: Vector
    convicted: Mask | None

    def lasts(self, scope: Scope, statistics: Statistics, claims: Claims) -> bool:
        """Whether the readings since then are few, and like the earlier ones."""
        if scope is not self.scope:
            return False
        then, records = self.claims, statistics.records
        new = records["count"][scope.heard] - self.counts
        shares = new / np.minimum(records["weight"][scope.heard], self.counts)
        if shares.min() < 0 or shares.mean() > _MOST_NEW:
            return False
        # A fading mean is worth twice its weight in readings, so new ones move it further.
        spread = then.error * np.sqrt(shares * (2 if statistics.half_life else 1))
        change = np.maximum(np.abs(claims.means - then.means) - DIGITS * np.abs(then.means), 0)
        if np.any(change > spread * student(_NEEDLESS / len(new), then.freedom)):
            return False
        count = max(np.count_nonzero(new), 1)
        return bool(np.sum(ratio(change, spread) ** 2) <= chdtri(count, _NEEDLESS))
