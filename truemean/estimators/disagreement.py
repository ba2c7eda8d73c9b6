"""The noise of sensors that have none of their own to show, as with one reading each."""

import numpy as np
from scipy.special import chdtr, chdtri

from truemean.arrays import Vector
from truemean.estimators import subsets
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope


def variance_from_disagreement(
    scope: Scope, means: Vector, readings: Vector
) -> tuple[float, float] | None:
    """The variance of one reading and its degrees of freedom, from all but the m worst rows."""
    liars = scope.max_liars
    # An outlandish mean would cost the others their digits.
    size = np.sort(np.abs(means))[max(len(means) - 1 - liars, 0)]
    scale = np.maximum(np.abs(means) / (1e6 * size), 1) if size else np.ones(len(means))
    fit = Regression(System(scope.design, scale, scope.targets), means)
    spare = len(means) - fit.rank
    if spare <= liars:
        return None
    if subsets.affordable(fit.system, len(means), liars):
        fit = fit.without(subsets.least_misfit(fit, liars))
    else:
        for _ in range(liars):
            fit = fit.without(np.array([np.argmax(fit.surprise)]))
    # With no liar, the rows left out were the noisiest honest ones. Undo that trimming.
    kept = 1 - liars / spare
    trimmed = chdtr(3, chdtri(1, 1 - kept)) / kept
    misfit = np.sum(fit.residual[fit.used] ** 2)
    return float(misfit / (spare - liars) / trimmed * np.median(readings)), spare - liars
