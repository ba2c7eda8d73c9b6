"""What the search for liars concludes, and the test of agreement that it rests on."""

from dataclasses import dataclass

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import Regression

_EXACT_ROWS = 1000  # up to so many rows, every limit is worked out exactly
_WORST_ROWS = 16  # beyond, only those of the largest residuals


@dataclass(frozen=True, eq=False)
class Finding:
    """A value and an interval for each target, and the rows that the data convict.

    An interval is infinite or NaN if nothing bounds it.
    """

    value: Vector
    low: Vector
    high: Vector
    suspects: Mask


def residual_limits(evidence: Evidence, fit: Regression) -> Vector:
    """For each row, the largest residual that honest noise and offsets can explain."""
    strict, offset = evidence.strict / fit.system.scale, evidence.offset / fit.system.scale
    own = np.where(fit.used, np.maximum(1 - fit.leverage, 0), 1)
    others = np.maximum(fit.leverage * own, 0)
    limits = np.sqrt((own * strict) ** 2 + others * strict[fit.used].max(initial=0) ** 2)
    limits += own * offset + np.sqrt(others) * np.linalg.norm(offset[fit.used])

    rows = np.arange(len(limits))
    if len(rows) > _EXACT_ROWS:
        strain = np.abs(fit.residual) / (own * (strict + offset) + 1e-6)
        count = _WORST_ROWS + min(int(np.sum(~fit.used)), _WORST_ROWS)
        rows = np.argpartition(-strain, count)[:count]
    for part, gains in fit.gains(fit.system.rows[rows]):
        gains[rows[part], np.arange(len(part))] -= 1
        limits[rows[part]] = np.sqrt(strict**2 @ gains**2) + offset @ np.abs(gains)
    return np.asarray(limits + 1e-6)


def outliers(evidence: Evidence, fit: Regression) -> Mask:
    """The rows, used or not, whose residual honesty does not explain."""
    return np.abs(fit.residual) > residual_limits(evidence, fit)
