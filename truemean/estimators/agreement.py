"""The test that everything rests on: is each residual within what honest errors can explain?"""

from typing import NamedTuple

import numpy as np

from truemean.arrays import Indices, Mask, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import Regression

SLACK = 1e-6  # of a row's scale, for rounding in the fit
_EXACT_ROWS = 1000  # up to so many rows, every allowance is worked out exactly
_WORST_ROWS = 32  # beyond, only those of the largest residuals


class Allowance(NamedTuple):
    """The most that noise and that offsets can put into each residual, in units of its scale."""

    noise: Vector
    bias: Vector

    @property
    def limit(self) -> Vector:
        return self.noise + self.bias + SLACK


def allowance(evidence: Evidence, fit: Regression, exact: Indices | None = None) -> Allowance:
    """A cheap upper bound for every row, and the exact figure for those that matter."""
    limits = _Limits(evidence, fit)
    if exact is None:
        exact = np.arange(len(fit.used)) if len(fit.used) <= _EXACT_ROWS else limits.in_question()
    return limits.allowance(exact)


def outliers(evidence: Evidence, fit: Regression) -> Mask:
    """The rows, used or not, whose residual honesty does not explain."""
    limits, sizes = _Limits(evidence, fit), np.abs(fit.residual)
    if not len(exact := limits.in_question()):
        return np.zeros(len(sizes), dtype=bool)
    plain = sizes > limits.allowance(exact[:0]).limit
    return plain if plain[exact].all() else sizes > limits.allowance(exact[~plain[exact]]).limit


def agrees(evidence: Evidence, fit: Regression) -> bool:
    """Whether the used rows agree with each other."""
    return not outliers(evidence, fit)[fit.used].any()


class _Limits:
    """A residual holds a share of its row's own error, and the rest comes from the other rows."""

    def __init__(self, evidence: Evidence, fit: Regression) -> None:
        self._fit, scale = fit, fit.system.scale
        self._strict, self._offset = evidence.strict / scale, evidence.offset / scale
        self._own = np.where(fit.used, np.maximum(1 - fit.leverage, 0), 1)
        self._others = np.maximum(fit.leverage * self._own, 0)

    def allowance(self, exact: Indices) -> Allowance:
        fit, strict, offset = self._fit, self._strict, self._offset
        noise = self._noise(strict.max(initial=0, where=fit.used))
        bias = self._own * offset + np.sqrt(self._others) * np.linalg.norm(offset[fit.used])
        for part, gains in fit.gains(fit.system.rows[exact]) if len(exact) else ():
            gains[exact[part], np.arange(len(part))] -= 1
            noise[exact[part]] = np.sqrt(strict**2 @ gains**2)
            bias[exact[part]] = offset @ np.abs(gains)
        return Allowance(noise, bias)

    def in_question(self) -> Indices:
        """The rows whose residual is beyond the least it could be allowed; of many, the worst."""
        fit, own = self._fit, self._own
        least = self._noise(self._strict.min(initial=self._strict.max(), where=fit.used))
        strain = np.abs(fit.residual) / (least + own * self._offset + SLACK)
        rows = np.flatnonzero(strain > 1)
        most = (_EXACT_ROWS if len(own) <= _EXACT_ROWS else _WORST_ROWS) + np.sum(~fit.used)
        if len(rows) <= most:
            return rows
        return rows[np.argsort(-np.where(fit.used, strain, np.inf)[rows])[:most]]

    def _noise(self, of_others: float) -> Vector:
        return np.asarray(np.sqrt((self._own * self._strict) ** 2 + self._others * of_others**2))
