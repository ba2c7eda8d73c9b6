"""The last few windows as one, since a small lie shows only over many."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from truemean.arrays import Matrix, Vector
from truemean.estimators.agreement import Allowance
from truemean.estimators.evidence import Evidence, student
from truemean.estimators.noise import ratio
from truemean.estimators.regression import Regression
from truemean.estimators.scope import Scope

LENGTHS = (1, 2, 4, 8, 16, 32)


class Spans:
    """Each sensor's distance from each window's fit. Whatever that fit got wrong is the same x for
    all sensors, so it cancels when they are compared. Windows weigh equally for the same reason.

    Attributes:
        starts: When each window that is kept began.
    """

    def __init__(self, sensors: int) -> None:
        self._kept = np.empty((4, sensors, 0))
        self.starts: list[float] = []

    def add(
        self, since: float, scope: Scope, evidence: Evidence, fit: Regression, allowed: Allowance
    ) -> None:
        """Keep the next window."""
        scale = fit.system.scale
        column = np.full((*self._kept.shape[:2], 1), np.nan)
        figures = fit.residual * scale, evidence.error**2, evidence.offset, allowed.limit * scale
        column[:, scope.heard, 0] = figures
        self._kept = np.concatenate((self._kept, column), axis=2)[:, :, -LENGTHS[-1] :]
        self.starts = [*self.starts, since][-LENGTHS[-1] :]

    def restart(self, since: float) -> None:
        """Forget the windows before this time, when another set of sensors was lying."""
        gone = sum(start < since for start in self.starts)
        self._kept, self.starts = self._kept[:, :, gone:], self.starts[gone:]

    def longer(
        self, scope: Scope, window: Evidence, freedom: Vector, lasting: Vector, alarm: float
    ) -> Iterator[Evidence]:
        """The evidence over ever more windows, up to the latest, whose own is given."""
        kept = self._kept[:, scope.heard, ::-1]
        seen = np.cumsum(~np.isnan(kept[0]), axis=1)
        distance, square, offset, limit = np.cumsum(np.nan_to_num(kept), axis=2) / seen
        quantile = student(alarm / len(freedom), freedom)
        for length in sorted({min(length, len(self.starts)) for length in LENGTHS} - {1}):
            k, count = length - 1, seen[:, length - 1]
            error = np.sqrt(square[:, k] * np.fmin(lasting, count) / count)
            yield replace(
                window,
                means=window.means - distance[:, 0] + distance[:, k],
                error=error,
                margin=ratio(window.margin, window.error) * error,
                strict=quantile * error,
                # The fit's errors do not cancel for the windows that a sensor missed.
                offset=offset[:, k] + (1 - count / length) * limit[:, k],
            )

    def residuals(self, scope: Scope, fit: Regression) -> Matrix:
        """Each row's distance, in every window kept, from what the fit's rows then implied."""
        distances = self._kept[0, scope.heard]
        return np.asarray(distances - fit.implied(np.nan_to_num(distances)))
