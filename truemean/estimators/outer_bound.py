"""A bound on what any m liars can do to a fit, for when the sets of m are too many to try.

Let H be the hat matrix, e the residuals, and G a target's gains. Leaving out the true liars S gives
an honest fit, and moves the target by G_S·(I − H_SS)⁻¹·e_S. Gershgorin's theorem gives λ with
H_SS ⪯ diag(λ_S) for every S. Then, by Cauchy and Schwarz, the move is at most

    √(Σ_S G²/(1−λ)) · √(Σ_S e²/(1−λ)),

and the first sum also bounds the variance that the target gains. The m largest terms bound each sum.
"""

import numpy as np

from truemean.arrays import Mask, Matrix, Sparse, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import Regression

_FRAGILE = 0.95  # a row whose λ is larger would make the bound useless, so it is left out
_ROUGH = 0.8  # a cheap λ up to this is good enough
_MOST_PEELS = 6
_EXACT_ROWS = 2000


class OuterBound:
    """Intervals that hold if at most `liars` of the fit's rows lie."""

    def __init__(self, evidence: Evidence, fit: Regression, liars: int) -> None:
        self._liars, self._offset = liars, evidence.offset
        self._fit, slack = _sturdy(fit, liars)
        self._stretch = np.where(self._fit.used, 1 / np.sqrt(slack), 0)
        self._reach = self._worst(np.abs(self._fit.residual) + self._residual_bias())

    def interval(self, targets: Sparse | Matrix, margin: Vector) -> tuple[Vector, Vector]:
        """The centre and half-width for each target. `margin` is each row's random error."""
        fit = self._fit
        exposure, bias = np.zeros((2, targets.shape[0]))
        if self._liars or self._offset.any():
            for part, gains in fit.gains(targets):
                gains = np.abs(gains, out=gains)
                bias[part], exposure[part] = self._offset @ gains, self._worst(gains)
        noise = margin[fit.used].max(initial=0) * np.sqrt(fit.variance(targets) + exposure**2)
        width = noise + bias + exposure * self._reach
        return targets @ fit.x, np.where(fit.determines(targets), width, np.inf)

    def _worst(self, sizes: Matrix) -> Vector:
        """√(Σ_S sizes²/(1−λ)) for the worst S, for each column."""
        terms = np.multiply(sizes.T, self._stretch, order="C")
        return np.asarray(np.sqrt(np.sum(_largest(terms, self._liars) ** 2, axis=-1)))

    def _residual_bias(self) -> Vector | float:
        """How much of each residual the honest rows' offsets may cause."""
        fit, offset = self._fit, self._offset
        if not (self._liars and offset.any()):
            return 0.0
        bias = np.sqrt(np.maximum(fit.leverage, 0)) * np.linalg.norm(offset[fit.used])
        if len(bias) <= _EXACT_ROWS:
            for part, gains in fit.gains(fit.system.rows):
                bias[part] = offset @ np.abs(gains)
        return np.asarray(bias + offset)


def _sturdy(fit: Regression, liars: int) -> tuple[Regression, Vector]:
    """Leave out rows that too few others check. Returns the fit, and 1 − λ for each row."""
    if not liars:
        return fit, np.ones(len(fit.used))
    for _ in range(_MOST_PEELS):
        ceiling = _ceilings(fit, liars)
        fragile = ceiling > _FRAGILE
        if not fragile.any():
            return fit, 1 - ceiling
        fit = _without(fit, fragile)
    return Regression(fit.system, np.zeros_like(fit.used)), np.ones(len(fit.used))


def _without(fit: Regression, rows: Mask) -> Regression:
    if rows.sum() > 8:
        return Regression(fit.system, fit.used & ~rows)
    for row in np.flatnonzero(rows):
        fit = fit.without(int(row))
    return fit


def _ceilings(fit: Regression, liars: int) -> Vector:
    """λ_j: the sum of the m largest |H_jk|·p_k/p_j, with H_jj among them. Any p > 0 is valid.

    With many rows, p = 1/√h. Then λ_j ≤ m·h_j, which spares most rows the work.
    """
    leverage = np.where(fit.used, np.maximum(fit.leverage, 0), 0)
    if liars == 1:
        return leverage
    ceiling, weights = liars * leverage, np.ones(len(leverage))
    rows = np.flatnonzero(fit.used)
    if len(leverage) > _EXACT_ROWS:
        rows, weights = np.flatnonzero(ceiling > _ROUGH), 1 / np.sqrt(leverage + 1e-12)
    for part, gains in fit.gains(fit.system.rows[rows]):
        own = rows[part]
        terms = np.multiply(np.abs(gains.T), weights, order="C")
        terms[np.arange(len(own)), own] = 0
        ceiling[own] = leverage[own] + _largest(terms, liars - 1).sum(axis=1) / weights[own]
    return ceiling


def _largest(terms: Matrix, count: int) -> Matrix:
    """The `count` largest along the last axis, which is put out of order."""
    if count:
        terms.partition(-count, axis=-1)
    return terms[..., terms.shape[-1] - count :]
