"""What the sensors' disagreement says of errors that no sensor's own series can show.

That is the noise of sensors with one reading each, and the size of honest standing offsets. Both
come from least trimmed squares: the fit without the m sensors or hosts that fit worst.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtr, chdtri

from truemean.arrays import Indices, Vector
from truemean.estimators.evidence import student
from truemean.estimators.noise import ratio
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope
from truemean.estimators.search import l1_residual

# Real offsets have heavy tails, so none within five standard deviations is held against a sensor.
_HONEST_OFFSETS = 5.0
# With few sensors that deviation is itself in doubt. This is the chance, for a whole installation,
# that one of its honest sensors then stands out too far.
_ODD_ONE_OUT = 0.05
_CONCENTRATIONS, _DRAWS, _FEW_UNKNOWNS = 5, 100, 10  # these bound the work of the search


@dataclass(frozen=True, eq=False)
class Disagreement:
    """For each row, of its family: the squared residuals per degree of freedom, in its own unit.

    Attributes:
        freedom: Below 1 if the family has too few sensors to tell.
        trimmed: How many rows were left out.
    """

    square: Vector
    freedom: Vector
    trimmed: Vector

    @classmethod
    def of(cls, scope: Scope, means: Vector) -> Self:
        """By whichever yardstick makes the disagreement likeliest."""
        peers, options, costs = scope.peers, [], []
        for yardstick in peers.yardsticks:
            fit = _trimmed(scope, means - scope.baseline, yardstick)
            freedom = np.round(peers.total(fit.used * (1 - fit.leverage)))
            misfit = peers.total(np.where(fit.used, fit.residual, 0) ** 2)
            options.append([ratio(misfit, freedom) * yardstick**2, freedom, peers.total(~fit.used)])
            costs.append(peers.total(np.log(options[-1][0] + 1e-300)))
        return cls(*np.choose(np.argmin(costs, axis=0), np.array(options)))

    def variance(self, excused: int = 0) -> Vector:
        """The variance of a mean, or NaN. With no liar, the rows left out were the noisiest honest
        ones, so the trimming of all but `excused` of them is undone."""
        freedom = np.maximum(self.freedom, 1)
        kept = freedom / (freedom + np.maximum(self.trimmed - excused, 0))
        share = chdtr(3, chdtri(1, 1 - kept)) / kept
        return np.where(self.freedom >= 1, self.square / share, np.nan)

    def tolerance(self) -> Vector:
        """A tolerance that honest sensors keep, or NaN. Two of them can differ by twice this."""
        # The chance is shared among the sensors, which already allows for picking the worst.
        doubt = student(_ODD_ONE_OUT / len(self.square), self.freedom)
        spread = doubt * np.sqrt(1 + 1 / (self.freedom + 1))
        return np.asarray(np.maximum(spread, _HONEST_OFFSETS) * np.sqrt(self.variance(1)) / 2)


def learned_tolerance(scope: Scope, means: Vector) -> Vector:
    """The tolerance of each row that has to learn it, NaN if it cannot, and 0 for the others."""
    learns = scope.problem.learns_tolerance[scope.heard]
    if not learns.any():
        return np.zeros(len(means))
    return np.where(learns, Disagreement.of(scope, means).tolerance(), 0)


def _trimmed(scope: Scope, means: Vector, yardstick: Vector) -> Regression:
    whole = Regression(System(scope.design, yardstick, scope.targets), means)
    groups, count = scope.groups, scope.max_liars
    if scope.counts_faults:
        groups, count = np.arange(len(means)), scope.problem.max_faults
    fit = whole
    for _ in range(count):
        fit = fit.without(_worst(fit.surprise, groups, 1))
    if count < 2:
        return fit
    # Liars in league can mask each other from least squares, but seldom from these.
    starts = l1_residual(scope, whole), *_exact_fit(whole, groups, count)
    return min(
        fit, *(_concentrated(whole, x, groups, count) for x in starts), key=lambda f: f.misfit
    )


def _exact_fit(whole: Regression, groups: Indices, count: int) -> Iterator[Vector]:
    """The residuals of the best of many exact fits to a few rows, if one is likely to be clean."""
    rows, rank = whole.system.rows, whole.rank
    clean = (1 - count / (groups.max() + 1)) ** rank
    if not whole.system.small or not 0 < rank <= _FEW_UNKNOWNS or clean * _DRAWS < 1:
        return
    readings = whole.means / whole.system.scale
    chosen = np.random.default_rng(0).integers(len(rows), size=(_DRAWS, rank))
    residuals = readings - np.matvec(np.linalg.pinv(rows[chosen]), readings[chosen]) @ rows.T
    kept = np.sort(residuals**2, axis=1)[:, : len(rows) - count]
    yield residuals[kept.sum(axis=1).argmin()]


def _concentrated(whole: Regression, residual: Vector, groups: Indices, count: int) -> Regression:
    """Rousseeuw's steps: refit without the worst, for as long as that helps."""
    fit = whole.without(_worst(residual, groups, count))
    for _ in range(_CONCENTRATIONS):
        better = whole.without(_worst(fit.residual, groups, count))
        if not better.misfit < fit.misfit:
            break
        fit = better
    return fit


def _worst(residual: Vector, groups: Indices, count: int) -> Indices:
    """The rows of the groups with the largest sums of squares."""
    worst = np.argsort(-np.bincount(groups, residual**2))[:count]
    return np.flatnonzero(np.isin(groups, worst))
