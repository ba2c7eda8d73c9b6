"""The simplest explanation: the fewest sensors or hosts to set aside so that the rest agree.

Setting aside the worst residual again and again finds independent faults. Liars in league can make
honest rows look worst, so two other searches run as well: one from an l1 fit, and one that branches
on several bad residuals. Whatever guided it, an explanation counts only if the rest do agree.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from truemean.algebra.matrices import scale_rows
from truemean.arrays import Indices, Mask, Vector
from truemean.estimators.agreement import agrees, outliers
from truemean.estimators.evidence import Evidence
from truemean.estimators.l1 import least_absolute_deviations
from truemean.estimators.regression import Regression
from truemean.estimators.scope import Scope

_BRANCHES = 8  # residuals tried at each step
_BEAM = 40  # sets that go on to the next step: all there are, for up to three liars
_DEEPEST = 4  # steps of branching; more liars than that are left to the l1 fit
_LARGE_BEAM = 2  # where a fit is costly
_TIE = 1e-6  # of χ², between explanations that the data cannot tell apart


@dataclass(frozen=True, eq=False)
class Explanation:
    """A fit whose used rows agree.

    Attributes:
        blamed: The rows that it leaves out, and those of any explanation that is just as good.
    """

    fit: Regression
    blamed: Mask


class Search:
    """Looks among the used rows of `start`, whose `groups` are set aside whole."""

    def __init__(self, scope: Scope, start: Regression, groups: Indices) -> None:
        self._scope, self._start, self._groups = scope, start, groups
        self._l1: Vector | None = None

    def explain(self, evidence: Evidence, most: int, hasty: bool = False) -> Explanation | None:
        """The simplest explanation found with at most so many groups; if `hasty`, the first."""
        best = self._greedily(evidence, self._start, most)
        settled = best is not None and (hasty or self._size(best) == 0 or not best.system.small)
        if most and not settled:
            depth = most if best is None else self._size(best)
            if branched := self._branch(evidence, min(depth, _DEEPEST)):
                return self._keener(evidence, branched, most)
            if most > 1:
                found = filter(None, (best, self._from_l1(evidence, most)))
                best = min(found, key=lambda fit: (self._size(fit), fit.misfit), default=None)
        return self._keener(evidence, Explanation(best, ~best.used), most) if best else None

    def _keener(self, evidence: Evidence, found: Explanation, most: int) -> Explanation:
        """Also set aside what is implausible, if that can be done within the number allowed."""
        fit = self._greedily(evidence.keener(), found.fit, most)
        return (
            found if fit is None else Explanation(fit, (found.blamed & found.fit.used) | ~fit.used)
        )

    def _size(self, fit: Regression) -> int:
        return len(np.unique(self._groups[self._start.used & ~fit.used]))

    def _without(self, fit: Regression, groups: Indices) -> Regression:
        return fit.without(np.flatnonzero(np.isin(self._groups, groups) & fit.used))

    def _worst_first(self, fit: Regression, among: Mask) -> Indices:
        scores = np.bincount(self._groups, (fit.surprise * among) ** 2)
        return np.argsort(-scores, kind="stable")[: np.count_nonzero(scores)]

    def _greedily(self, evidence: Evidence, fit: Regression, most: int) -> Regression | None:
        """Leave out the most surprising group until the rest agree."""
        while (wrong := outliers(evidence, fit) & fit.used).any():
            worst = self._worst_first(fit, wrong)[:1]
            if self._size(fit) >= most or not len(worst):
                return None
            fit = self._without(fit, worst)
        return self._pruned(evidence, fit)

    def _pruned(self, evidence: Evidence, fit: Regression) -> Regression:
        """Take back the groups that only looked wrong beside a liar."""
        if self._size(fit) < 2:
            return fit
        aside = np.unique(self._groups[self._start.used & ~fit.used])
        for group in np.setdiff1d(aside, self._groups[outliers(evidence, fit)]):
            fewer = self._without(self._start, aside[aside != group])
            if agrees(evidence, fewer):
                fit, aside = fewer, aside[aside != group]
        return fit

    def _from_l1(self, evidence: Evidence, most: int) -> Regression | None:
        if self._l1 is None:
            self._l1 = l1_residual(self._scope, self._start)
        limit = (evidence.strict + evidence.offset) / self._start.system.scale
        strain = np.zeros(self._groups.max() + 1)
        np.maximum.at(strain, self._groups, np.abs(self._l1) / limit * self._start.used)
        worst = np.argsort(-strain)[: min(np.count_nonzero(strain > 1), most)]
        return self._greedily(evidence, self._without(self._start, worst), most)

    def _branch(self, evidence: Evidence, depth: int) -> Explanation | None:
        """Breadth first, so the first sets that pass are the smallest."""
        level = {frozenset[int](): self._start}
        beam = _BEAM if self._start.system.small else _LARGE_BEAM
        for _ in range(depth):
            ranked = sorted(self._children(level), key=lambda child: child[1].misfit)[:beam]
            level = dict(ranked)
            for place, (_, fit) in enumerate(ranked):
                if agrees(evidence, fit):
                    ties = [
                        f for _, f in ranked[place:] if f.misfit <= fit.misfit * (1 + _TIE) + _TIE
                    ]
                    return Explanation(fit, ~np.all([tie.used for tie in ties], axis=0))
        return None

    def _children(
        self, level: dict[frozenset[int], Regression]
    ) -> Iterator[tuple[frozenset[int], Regression]]:
        seen = set()
        for aside, fit in level.items():
            for group in self._worst_first(fit, fit.used)[:_BRANCHES].tolist():
                if (more := aside | {group}) not in seen:
                    seen.add(more)
                    yield more, self._without(fit, np.array([group]))


def l1_residual(scope: Scope, fit: Regression) -> Vector:
    """The residuals, in units of their scales, of an l1 fit to the used rows.

    Each row is divided by the root of its leverage, so that none outvotes others by its weight.
    """
    scale = fit.system.scale
    say = fit.used / (scale * np.sqrt(np.maximum(fit.leverage, 1e-6)))
    x = least_absolute_deviations(scale_rows(scope.design, say), fit.means * say)
    return np.asarray((fit.means - scope.design @ x) / scale)
