"""The last few windows as one, since a small lie shows only over many."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from truemean.arrays import Indices, Matrix, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import Regression
from truemean.estimators.scope import Scope
from truemean.tracking.past import Past

LENGTHS = (1, 2, 4, 8, 16, 32)


class Spans:
    """Each sensor's distance from each window's fit. Whatever that fit got wrong is the same x for
    all sensors, so it cancels when they are compared. Windows weigh equally for the same reason.

    Attributes:
        starts: When each window that is kept began.
    """

    def __init__(self, sensors: int) -> None:
        self._past = Past(5, LENGTHS[-1], sensors)
        self.starts: list[float] = []

    def add(
        self, starts: Vector, scope: Scope, evidence: Evidence, residual: Matrix, limit: Matrix
    ) -> None:
        """Keep the next windows, of which the evidence may have more. Figures are in the
        sensors' units, with a row for each window."""
        terms = _terms(evidence, residual, limit)[:, : len(starts)][:, -LENGTHS[-1] :]
        new = np.zeros((*terms.shape[:2], len(scope.heard)))
        new[:, :, scope.heard] = terms
        self._past.add(new)
        self.starts = [*self.starts, *starts.tolist()][-LENGTHS[-1] :]

    def restart(self, since: float) -> None:
        """Forget the windows before this time, when another set of sensors was lying."""
        gone = sum(start < since for start in self.starts)
        self._past.forget(gone)
        self.starts = self.starts[gone:]

    def longer(self, scope: Scope, window: Evidence, lasting: Vector) -> Iterator[Evidence]:
        """The evidence over ever more windows, up to the latest, whose own is given."""
        terms = self._past.kept[:, ::-1]
        sums, latest = terms[:, 0].copy(), terms[0, 0, scope.heard]
        lengths = sorted({min(length, len(self.starts)) for length in LENGTHS})
        for shorter, length in pairwise(lengths):
            sums += terms[:, shorter:length].sum(axis=1)
            yield _over(window, latest, sums.compress(scope.heard, axis=1), length, lasting)

    def ahead(
        self, scope: Scope, windows: Evidence, residual: Matrix, limit: Matrix, lasting: Vector
    ) -> Evidence:
        """What `longer` would give at each of many windows that are not kept yet, by length."""
        new, before = _terms(windows, residual, limit), len(self.starts)
        sums = np.concatenate((self._past.kept[:, :, scope.heard], new), axis=1)
        spans = np.empty((len(new), len(LENGTHS) - 1, *new.shape[1:]))
        for place, half in enumerate(LENGTHS[:-1]):
            sums[:, half:] += sums[:, :-half].copy()
            spans[:, place] = sums[:, before:]
        lengths = np.minimum.outer(LENGTHS[1:], np.arange(before, sums.shape[1]) + 1)
        return _over(windows, new[0], spans, lengths[:, :, None], lasting)

    def residuals(self, scope: Scope, fit: Regression) -> Matrix:
        """Each row's distance, in every window kept, from what the fit's rows then implied."""
        distances, there = self._past.kept[[0, -1]][:, :, scope.heard].mT
        return np.where(there, distances - fit.implied(distances), np.nan)


def _terms(evidence: Evidence, residual: Matrix, limit: Matrix) -> Matrix:
    """The figures to add up, by window and row: 0 where one is missing, and last a count of 1."""
    figures = residual, evidence.error**2, evidence.offset, limit, np.ones(residual.shape)
    return np.where(np.isnan(residual), 0, np.array(np.atleast_2d(*figures)))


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
