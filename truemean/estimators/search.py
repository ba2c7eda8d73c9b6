"""Find the liars: by trying every set where that is affordable, else greedily and with a bound."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from truemean.arrays import Mask
from truemean.estimators import subsets
from truemean.estimators.evidence import Evidence
from truemean.estimators.finding import Finding, outliers
from truemean.estimators.l1 import minimiser
from truemean.estimators.outer_bound import OuterBound
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope

# How far the scales may drift since an earlier fit: among nine rows in ten, and upwards in any.
_USUAL_DRIFT = 1.6
_MOST_DRIFT = 2.5


class Search:
    """Searches again and again. On a large problem, it starts from where it last ended."""

    def __init__(self) -> None:
        self._last: _Shortlist | None = None

    def __call__(self, scope: Scope, evidence: Evidence) -> tuple[Finding, Regression] | None:
        """What the evidence shows, and the fit without the rows set aside; None if inconsistent."""
        if self._last and (fit := self._last.resume(scope, evidence)):
            return self._last.finding(evidence, fit, self._last.convicts(evidence)), fit
        system = System(scope.design, evidence.scale, scope.targets)
        whole = Regression(system, evidence.means)
        if subsets.affordable(system, len(whole.used), scope.max_liars):
            return _try_all(evidence, whole, scope.max_liars)

        fit = _greedily(evidence, whole, scope.max_liars) or _guided_by_l1(scope, evidence, whole)
        if fit is None:
            return None
        shortlist = _Shortlist(scope, fit)
        suspects = shortlist.convicts(evidence)
        convicted = np.flatnonzero(suspects)
        rows, liars = len(whole.used) - len(convicted), scope.max_liars - len(convicted)
        if subsets.affordable(system, rows, liars):
            return _try_all(evidence, whole.without(convicted), liars)
        self._last = None if system.small else shortlist
        return shortlist.finding(evidence, fit, suspects), fit


@dataclass
class _Shortlist:
    """At most m rows whose removal leaves the rest in agreement. They need not be the liars."""

    scope: Scope
    fit: Regression
    _bound: tuple[int, OuterBound] | None = None

    def resume(self, scope: Scope, evidence: Evidence) -> Regression | None:
        """The fit to new means, if its weights are still good and the same rows stand out."""
        if scope is not self.scope:
            return None
        drift = np.log(evidence.scale / self.fit.system.scale)[self.fit.used]
        low, middle, high, most = np.exp(np.quantile(drift, [0.05, 0.5, 0.95, 1]))
        if high > _USUAL_DRIFT * low or most > _MOST_DRIFT * middle:
            return None
        fit = self.fit.refit(evidence.means)
        return fit if np.array_equal(outliers(evidence, fit), ~fit.used) else None

    def convicts(self, evidence: Evidence) -> Mask:
        """The listed rows that the others contradict, even if m of those others lie."""
        aside = ~self.fit.used
        if aside.any():
            implied, width = self._on_listed.interval(evidence, evidence.strict)
            scale = self.fit.system.scale[aside]
            limit = width * scale + (evidence.strict + evidence.offset)[aside]
            aside[~self.fit.used] = np.abs(evidence.means[aside] - implied * scale) > limit
        return aside

    def finding(self, evidence: Evidence, fit: Regression, suspects: Mask) -> Finding:
        """Intervals that allow for as many more liars as have not been convicted."""
        liars = self.scope.max_liars - int(suspects.sum())
        if self._bound is None or self._bound[0] != liars:
            self._bound = liars, OuterBound(self.fit, liars, fit.system.targets)
        centre, width = self._bound[1].interval(evidence, evidence.margin)
        return Finding(fit.values, centre - width, centre + width, suspects)

    @cached_property
    def _on_listed(self) -> OuterBound:
        return OuterBound(self.fit, self.scope.max_liars, self.fit.system.rows[~self.fit.used])


def _try_all(evidence: Evidence, fit: Regression, liars: int) -> tuple[Finding, Regression] | None:
    finding = subsets.try_all(evidence, fit, liars)
    if finding is None:
        return None
    return finding, fit.without(np.flatnonzero(finding.suspects & fit.used))


def _agrees(evidence: Evidence, fit: Regression) -> bool:
    return not outliers(evidence, fit)[fit.used].any()


def _greedily(evidence: Evidence, fit: Regression, liars: int) -> Regression | None:
    """Leave out the most surprising row, until the rest agree."""
    for _ in range(liars):
        if not (wrong := outliers(evidence, fit) & fit.used).any():
            return fit
        fit = fit.without(np.array([np.argmax(fit.surprise * wrong)]))
    return fit if _agrees(evidence, fit) else None


def _guided_by_l1(scope: Scope, evidence: Evidence, whole: Regression) -> Regression | None:
    """Liars in league can mask each other from least squares, but not from an l1 fit."""
    x = minimiser(scope, evidence.means)
    strain = np.abs(evidence.means - scope.design @ x) / (evidence.strict + evidence.offset)
    fit = whole.without(np.argsort(-strain)[: scope.max_liars])
    return fit if _agrees(evidence, fit) else None
