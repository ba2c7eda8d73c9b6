"""The last few windows as one, since a small lie shows only over many."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from truemean.arrays import Indices, Matrix, Vector
from truemean.estimators.evidence import Evidence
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
        self, starts: Vector, scope: Scope, evidence: Evidence, residual: Matrix, limit: Matrix
    ) -> None:
        """Keep the next windows, of which the evidence may have more. Figures are in the
        sensors' units, with a row for each window."""
        new = _figures(evidence, residual, limit)[..., : len(starts)][..., -LENGTHS[-1] :]
        columns = np.full((*self._kept.shape[:2], new.shape[2]), np.nan)
        columns[:, scope.heard] = new
        self._kept = np.concatenate((self._kept, columns), axis=2)[:, :, -LENGTHS[-1] :]
        self.starts = [*self.starts, *starts.tolist()][-LENGTHS[-1] :]

    def restart(self, since: float) -> None:
        """Forget the windows before this time, when another set of sensors was lying."""
        gone = sum(start < since for start in self.starts)
        self._kept, self.starts = self._kept[:, :, gone:], self.starts[gone:]

    def longer(self, scope: Scope, window: Evidence, lasting: Vector) -> Iterator[Evidence]:
        """The evidence over ever more windows, up to the latest, whose own is given."""
        terms = _terms(self._kept[:, scope.heard, ::-1])
        for length in sorted({min(length, len(self.starts)) for length in LENGTHS} - {1}):
            sums = terms[..., :length].sum(axis=2)
            yield _over(window, terms[0, :, 0], sums, length, lasting)

    def ahead(
        self, scope: Scope, windows: Evidence, residual: Matrix, limit: Matrix, lasting: Vector
    ) -> Iterator[Evidence]:
        """What `longer` would give at each of many windows that are not kept yet."""
        kept = np.concatenate((self._kept[:, scope.heard], _figures(windows, residual, limit)), 2)
        sums, before = _terms(kept).mT.copy(), len(self.starts)
        latest = sums[0, before:].copy()
        there = np.arange(before, kept.shape[2])[:, None] + 1
        for half, length in pairwise(LENGTHS):
            sums[:, half:] += sums[:, :-half].copy()
            yield _over(windows, latest, sums[:, before:], np.minimum(there, length), lasting)

    def residuals(self, scope: Scope, fit: Regression) -> Matrix:
        """Each row's distance, in every window kept, from what the fit's rows then implied."""
        distances = self._kept[0, scope.heard]
        return np.asarray(distances - fit.implied(np.nan_to_num(distances)))


def _figures(evidence: Evidence, residual: Matrix, limit: Matrix) -> Matrix:
    figures = residual, evidence.error**2, evidence.offset, limit
    return np.array([np.atleast_2d(figure).T for figure in figures])


def _terms(kept: Matrix) -> Matrix:
    """The figures, ready to be added up, and then whether each is there."""
    there = ~np.isnan(kept[:1])
    return np.concatenate((np.where(there, kept, 0), there))


def _over(
    window: Evidence, latest: Matrix, sums: Matrix, length: int | Indices, lasting: Vector
) -> Evidence:
    count = np.maximum(sums[-1], 1)
    distance, square, offset, limit = sums[:-1] / count
    error = np.sqrt(square * np.fmin(lasting, count) / count)
    return replace(
        window,
        means=window.means - latest + distance,
        error=error,
        margin=window.margin / window.error * error,
        strict=window.strict / window.error * error,
        # The fit's errors do not cancel for the windows that a sensor missed.
        offset=offset + (1 - count / length) * limit,
    )
