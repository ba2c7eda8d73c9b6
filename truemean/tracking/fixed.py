"""The verdict on many windows at once, for a small problem whose weights are held.

With fixed weights, the fit without each set of possible liars is a fixed linear map of the means.
So all windows are judged by a few matrix products. The rules are those of `estimators.subsets`.
"""

from itertools import combinations
from math import comb
from typing import NamedTuple, Self

import numpy as np

from truemean.algebra.matrices import dense
from truemean.arrays import Indices, Mask, Matrix
from truemean.estimators.agreement import SLACK
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import System

_MOST_ENTRIES = 200_000  # of the maps; beyond that, making them costs more than a few windows
_LEAST_LEFT = 1e-6  # of what all rows tell of any direction, for normal equations to keep 10 digits


class Judged(NamedTuple):
    """A row for each window.

    Attributes:
        residual: Every row's distance from what the used rows imply, in its own unit.
        noise, bias: The most that each can put into that.
        value, low, high, error: For each target. They hold only for the windows that are `clear`.
        clear: Whether some plausible set explains the window, and no row is in every set that does.
    """

    residual: Matrix
    noise: Matrix
    bias: Matrix
    value: Matrix
    low: Matrix
    high: Matrix
    error: Matrix
    clear: Mask


class _Map:
    """Linear functions of the rows: `weights` has a matrix for each fit."""

    def __init__(self, weights: Matrix) -> None:
        self._shape = (*weights.shape[:-1], -1)
        self._weights = weights.reshape(-1, weights.shape[-1])
        self._squares, self._sizes = self._weights**2, np.abs(self._weights)

    def of(self, figures: Matrix) -> Matrix:
        return self._applied(self._weights, figures)

    def noise(self, errors: Matrix) -> Matrix:
        return np.sqrt(self._applied(self._squares, errors**2))

    def bias(self, offsets: Matrix) -> Matrix:
        return self._applied(self._sizes, offsets)

    def _applied(self, weights: Matrix, figures: Matrix) -> Matrix:
        return (weights @ figures.mT).reshape(figures.shape[:-2] + self._shape)


class FixedFits:
    """The fit of the `used` rows, and those without each set of so many of their groups."""

    def __init__(self, system: System, kept: Mask) -> None:
        rows, scale = dense(system.rows), system.scale
        weighed = rows.T * kept[:, None, :]
        solutions = np.linalg.solve(weighed @ rows, weighed) / scale
        residuals = np.eye(len(scale)) / scale - rows @ solutions
        gains = dense(system.targets) @ solutions
        self._used, self._scale, self._left_out = kept[0], scale, kept[0] & ~kept[1:]
        self._residuals, self._gains = _Map(residuals[0] * scale[:, None]), _Map(gains[0])
        self._residuals_without = _Map(residuals[1:] * kept[1:, :, None])
        self._gains_without = _Map(gains[1:])

    @classmethod
    def of(cls, system: System, groups: Indices, used: Mask, liars: int) -> Self | None:
        """None if there are too many sets, or if some leave too little."""
        speakers, height = np.unique(groups[used]).tolist(), len(used)
        entries = comb(len(speakers), liars) * (height + system.targets.shape[0]) * height
        if not 0 < entries <= _MOST_ENTRIES:
            return None
        sets = np.array(list(combinations(speakers, liars)))
        kept = np.vstack((used, used & ~(sets[:, :, None] == groups).any(axis=1)))
        rows = dense(system.rows)
        left = np.linalg.eigvalsh(rows.T * kept[:, None, :] @ rows)
        return cls(system, kept) if left.min(initial=1) > _LEAST_LEFT else None

    def agreeing(self, spans: Evidence) -> tuple[Mask]:
        """In which windows the used rows agree with each other, over every span."""
        residual, noise, bias = self._fitted(spans)
        return (np.all(np.abs(residual) <= noise + bias, axis=0)[self._used].all(axis=0),)

    def judged(self, evidence: Evidence) -> Judged:
        """The residuals and the intervals."""
        fitted = self._fitted(evidence)
        residuals, gains = self._residuals_without, self._gains_without
        rest = residuals.of(residual := fitted[0].T * self._used)
        noise, bias = residuals.noise(evidence.strict), residuals.bias(evidence.offset)
        strain = np.max((np.abs(rest) - bias) / (noise + SLACK), axis=1)
        passing, likely = strain <= 1, strain <= evidence.plausible
        spared = ~self._left_out.T * 1.0 @ passing > 0
        clear = likely.any(axis=0) & spared.all(axis=0)

        misfits = np.einsum("srw,srw->sw", rest, rest)
        least = np.min(misfits, axis=0, where=passing, initial=np.inf)
        weights = np.exp(np.minimum(least - misfits, 0) / 2) * (passing | ~clear)
        centres, likely = gains.of(residual), likely[:, None]
        widths = gains.noise(evidence.margin) + gains.bias(evidence.offset)
        value = np.einsum("sw,stw->tw", weights / weights.sum(axis=0), centres)
        low = np.minimum(np.min(centres - widths, axis=0, where=likely, initial=np.inf), value)
        high = np.maximum(np.max(centres + widths, axis=0, where=likely, initial=-np.inf), value)
        origin, error = self._gains.of(evidence.means), self._gains.noise(evidence.error)
        figures = *fitted, origin + value, origin + low, origin + high, error
        return Judged._make([*(figure.T for figure in figures), clear])

    def _fitted(self, evidence: Evidence) -> tuple[Matrix, Matrix, Matrix]:
        residuals = self._residuals
        noise = residuals.noise(evidence.strict) + SLACK * self._scale[:, None]
        return residuals.of(evidence.means), noise, residuals.bias(evidence.offset)
