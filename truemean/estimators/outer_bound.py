"""A bound on what any m liars can do to a fit, for when the sets of m are too many to try.

Let H be the hat matrix, e the residuals, and G a target's gains. Leaving out the true liars S gives
an honest fit, and moves the target by G_S·(I − H_SS)⁻¹·e_S. Gershgorin's theorem gives λ with
H_SS ⪯ diag(λ_S) for every S. Then, by Cauchy and Schwarz, the move is at most

    √(Σ_S G²/(1−λ)) · √(Σ_S e²/(1−λ)),

and the first sum also bounds the variance that the target gains. The m largest terms bound a sum.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import Regression

_FRAGILE = 0.95  # a row whose λ is larger would make the bound useless, so it is left out
_ROUGH = 0.8  # a cheap λ up to this is good enough
_MOST_PEELS = 6
_EXACT_ROWS = 2000
_MOST_KEPT = 30_000_000  # gains, of four bytes each


class OuterBound:
    """Intervals for some targets that hold if at most `liars` of the fit's rows lie.

    All that is costly depends on the rows and their scales alone, so one bound serves many means.
    """

    def __init__(self, fit: Regression, liars: int, targets: Sparse | Matrix) -> None:
        self._fit, self._slack = _sturdy(fit, liars)
        self._liars, self._targets = liars, targets
        self._determined = self._fit.determines(targets)
        self._deviation = np.sqrt(np.maximum(self._fit.variance(targets), 1e-300))
        # From here on, each target is in units of its deviation.
        self._exposure = np.zeros(targets.shape[0])
        for part, terms in self._terms() if liars else ():
            self._exposure[part] = np.sqrt(_sum_of_largest(terms, liars))

    def interval(self, evidence: Evidence, margin: Vector) -> tuple[Vector, Vector]:
        """The centre and half-width for each target. `margin` is each row's random error."""
        fit, exposure, slack = self._fit.refit(evidence.means), self._exposure, self._slack
        margin, offset = np.where(fit.used, [margin, evidence.offset], 0) / fit.system.scale
        widest = margin.max()
        noise, bias = widest * np.hypot(1, exposure), np.zeros_like(exposure)
        if (biased := offset.any()) or np.mean(margin) < 0.95 * widest:
            variances, offsets = np.array([margin**2 * slack, offset * np.sqrt(slack)], np.float32)
            for part, terms in self._terms():
                split = np.sqrt(variances @ terms) + widest * exposure[part]
                noise[part] = np.minimum(noise[part], split)
                if biased:
                    bias[part] = offsets @ np.sqrt(terms)
        doubt = np.where(fit.used, np.abs(fit.residual) + self._residual_bias(offset), 0)
        reach = np.sqrt(_sum_of_largest((doubt**2 / slack)[:, None], self._liars))
        width = self._deviation * (noise + bias + exposure * reach)
        return self._targets @ fit.x, np.where(self._determined, width, np.inf)

    def _terms(self) -> Iterable[tuple[Indices, Matrix]]:
        """G²/(1−λ), with a target in each column, a few targets at a time."""
        if self._targets.shape[0] * len(self._slack) <= _MOST_KEPT:
            return self._kept_terms
        return ((part, np.square(roots, dtype=np.float32)) for part, roots in self._roots())

    @cached_property
    def _kept_terms(self) -> list[tuple[Indices, Matrix]]:
        # In one piece, which the system maps several times faster than many small ones.
        room = np.empty((self._targets.shape[0], len(self._slack)), np.float32)
        return [
            (part, np.square(roots, out=room[part[0] : part[-1] + 1].reshape(roots.shape)))
            for part, roots in self._roots()
        ]

    def _roots(self) -> Iterator[tuple[Indices, Matrix]]:
        scaled = sparse.diags_array(1 / self._deviation) @ self._targets
        return self._fit.gains(scaled, 1 / np.sqrt(self._slack))

    def _residual_bias(self, offset: Vector) -> Vector:
        """How much of each residual the other rows' offsets may cause."""
        fit = self._fit
        bias = np.sqrt(np.maximum(fit.leverage, 0)) * np.linalg.norm(offset)
        if self._liars and offset.any() and len(bias) <= _EXACT_ROWS:
            for part, gains in fit.gains(fit.system.rows):
                bias[part] = offset @ np.abs(gains)
        return np.asarray(bias)


def _sturdy(fit: Regression, liars: int) -> tuple[Regression, Vector]:
    """Leave out rows that too few others check. Returns the fit, and 1 − λ for each row."""
    if not liars:
        return fit, np.ones(len(fit.used))
    for _ in range(_MOST_PEELS):
        ceiling = _ceilings(fit, liars)
        fragile = ceiling > _FRAGILE
        if not fragile.any():
            return fit, 1 - ceiling
        fit = fit.without(np.flatnonzero(fragile))
    return fit.without(np.flatnonzero(fit.used)), np.ones(len(fit.used))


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
    for part, gains in fit.gains(fit.system.rows[rows], weights):
        own, terms = rows[part], np.abs(gains, out=gains)
        terms[own, np.arange(len(own))] = 0
        ceiling[own] = leverage[own] + _sum_of_largest(terms, liars - 1) / weights[own]
    return ceiling


def _sum_of_largest(terms: Matrix, count: int) -> Vector:
    """The sum of each column's `count` largest terms.

    Sorting down columns is slow. So the rows are dealt into groups, and only the groups with the
    largest maxima, which must hold those terms, are looked into.
    """
    height, width = terms.shape
    if not count:
        return np.zeros(width)
    groups = math.isqrt(height * count)
    dealt = height - height % groups
    grid = terms[:dealt].reshape(-1, groups, width)
    best = np.argpartition(grid.max(axis=0), -count, axis=0)[-count:]
    finalists = np.vstack([grid[:, best, np.arange(width)].reshape(-1, width), terms[dealt:]])
    return np.asarray(np.partition(finalists, -count, axis=0)[-count:].sum(axis=0))
