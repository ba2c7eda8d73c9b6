"""Find the liars: by trying every set where that is affordable, else greedily and with a bound."""

import numpy as np

from truemean.arrays import Mask
from truemean.estimators import subsets
from truemean.estimators.evidence import Evidence
from truemean.estimators.finding import Finding, agrees
from truemean.estimators.l1 import least_absolute_deviations
from truemean.estimators.outer_bound import OuterBound
from truemean.estimators.regression import Regression
from truemean.estimators.scope import Scope


def search(
    scope: Scope, evidence: Evidence, whole: Regression
) -> tuple[Finding, Regression] | None:
    """What the evidence shows, and the fit without the rows set aside; None if it is inconsistent."""
    liars, rows = scope.max_liars, len(whole.used)
    if subsets.affordable(evidence.system, rows, liars):
        finding = subsets.try_all(evidence, whole, liars)
        return finding and (finding, _without(whole, finding.suspects))

    fit = _greedily(evidence, whole, liars) or _guided_by_l1(scope, evidence)
    if fit is None:
        return None
    suspects = _convict(evidence, fit, liars)
    rows, liars = rows - int(suspects.sum()), liars - int(suspects.sum())
    if subsets.affordable(evidence.system, rows, liars):
        finding = subsets.try_all(evidence, _without(whole, suspects), liars)
        return finding and (finding, fit)
    bound = OuterBound(evidence, fit, liars)
    centre, width = bound.interval(evidence.system.targets, evidence.margin)
    value = fit.values
    low, high = np.minimum(centre - width, value), np.maximum(centre + width, value)
    return Finding(value, low, high, suspects), fit


def _greedily(evidence: Evidence, fit: Regression, liars: int) -> Regression | None:
    for _ in range(liars):
        if agrees(evidence, fit):
            return fit
        fit = fit.without(int(fit.surprise.argmax()))
    return fit if agrees(evidence, fit) else None


def _guided_by_l1(scope: Scope, evidence: Evidence) -> Regression | None:
    """Liars in league can mask each other from least squares, but not from an l1 fit."""
    means = evidence.system.readings * evidence.scale
    residual = means - scope.design @ least_absolute_deviations(scope.design, means)
    excess = np.abs(residual) / evidence.scale / (evidence.strict + evidence.offset)
    used = np.ones(len(means), dtype=bool)
    used[np.argsort(-excess)[: scope.max_liars]] = False
    fit = Regression(evidence.system, used)
    return fit if agrees(evidence, fit) else None


def _convict(evidence: Evidence, fit: Regression, liars: int) -> Mask:
    """The rows set aside that the others contradict, even if m of those others lie."""
    aside = np.flatnonzero(~fit.used)
    suspects = np.zeros_like(fit.used)
    if len(aside):
        system = evidence.system
        implied, width = OuterBound(evidence, fit, liars).interval(
            system.rows[aside], evidence.strict
        )
        width += evidence.strict[aside] + evidence.offset[aside]
        suspects[aside] = np.abs(system.readings[aside] - implied) > width
    return suspects


def _without(fit: Regression, rows: Mask) -> Regression:
    return Regression(fit.system, fit.used & ~rows) if rows.any() else fit
