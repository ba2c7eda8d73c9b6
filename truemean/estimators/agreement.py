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
    strict, offset = evidence.strict / fit.system.scale, evidence.offset / fit.system.scale
    own = _own_share(fit)
    others = np.maximum(fit.leverage * own, 0)
    noise = np.sqrt((own * strict) ** 2 + others * strict[fit.used].max(initial=0) ** 2)
    bias = own * offset + np.sqrt(others) * np.linalg.norm(offset[fit.used])

    if exact is None:
        exact = np.arange(len(own)) if len(own) <= _EXACT_ROWS else _in_question(evidence, fit)
    for part, gains in fit.gains(fit.system.rows[exact]):
        gains[exact[part], np.arange(len(part))] -= 1
        noise[exact[part]] = np.sqrt(strict**2 @ gains**2)
        bias[exact[part]] = offset @ np.abs(gains)
    return Allowance(noise, bias)


def outliers(evidence: Evidence, fit: Regression) -> Mask:
    """The rows, used or not, whose residual honesty does not explain."""
    if not len(exact := _in_question(evidence, fit)):
        return np.zeros(len(fit.used), dtype=bool)
    return np.abs(fit.residual) > allowance(evidence, fit, exact).limit


def agrees(evidence: Evidence, fit: Regression) -> bool:
    """Whether the used rows agree with each other."""
    return not outliers(evidence, fit)[fit.used].any()


def _own_share(fit: Regression) -> Vector:
    """How much of a row's own error is left in its residual."""
    return np.where(fit.used, np.maximum(1 - fit.leverage, 0), 1)


def _in_question(evidence: Evidence, fit: Regression) -> Indices:
    """The rows whose own error cannot explain their residual; of many, only the worst."""
    own = _own_share(fit)
    least = own * (evidence.strict + evidence.offset) / fit.system.scale + SLACK
    strain = np.abs(fit.residual) / least
    rows = np.flatnonzero(strain > 1)
    most = (_EXACT_ROWS if len(own) <= _EXACT_ROWS else _WORST_ROWS) + np.sum(~fit.used)
    if len(rows) <= most:
        return rows
    rank = np.where(fit.used, strain * np.sqrt(own), np.inf)[rows]
    return rows[np.argsort(-rank)[:most]]
