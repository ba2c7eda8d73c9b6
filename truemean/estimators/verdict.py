"""Who must be lying, and intervals that hold whoever does.

The true liars are one of the sets of m sensors or hosts whose removal leaves the rest in agreement.
So the intervals unite those of every such set, and a suspect is in every such set. Small problems
try each set. Large ones find one, and bound what any other could change.

With `max_faults`, the fewest sensors that explain the disagreement are set aside first, and all
this applies to the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from truemean.arrays import Indices, Mask, Vector
from truemean.estimators import subsets
from truemean.estimators.agreement import outliers
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.local_bound import LocalBound
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope
from truemean.estimators.search import Explanation, Search

# A large fit is kept while its weights stay efficient: nine scales in ten within this factor of
# each other, and none grown by more than the second. Stale weights never make it unsound.
_USUAL_DRIFT = 1.6
_MOST_DRIFT = 2.5
_MOST_DRIFT_IN_NETWORK = 5.0  # chance takes some of its thousands of sensors that far


class Figures(NamedTuple):
    """For each target, from the scope's origin.

    Attributes:
        low, high: Infinite or NaN where nothing bounds the target.
        error: The standard error, if the rows that the fit leaves out are all the liars.
    """

    value: Vector
    low: Vector
    high: Vector
    error: Vector


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is held against each row.

    Attributes:
        figures: Works them out. That waits until they are wanted, as it can be costly.
        convicted: The rows of every sensor or host that the data convict.
        doubtful: The other rows that the simplest explanation sets aside.
        vouching: The rows that the protection rests on.
    """

    fit: Regression
    figures: Callable[[], Figures]
    convicted: Mask
    doubtful: Mask
    vouching: Mask


class Judge:
    """Reaches verdicts, on one thread. On a large problem, it starts from where it last ended."""

    def __init__(self) -> None:
        self._whole: tuple[Scope, Regression] | None = None
        self._last: _Case | None = None

    def whole(self, scope: Scope, evidence: Evidence) -> Regression:
        """The fit of all rows."""
        return self._held(scope, evidence).refit(evidence.means)

    def rest(self, scope: Scope, evidence: Evidence, aside: Mask) -> Regression:
        """The fit of the rows that are not set aside."""
        whole = self._held(scope, evidence)
        if self._last and np.array_equal(self._last.fit.used, ~aside):
            return self._last.fit.refit(evidence.means)
        return whole.without(np.flatnonzero(aside)).refit(evidence.means)

    def __call__(
        self, scope: Scope, evidence: Evidence, known: Mask | None = None
    ) -> Verdict | None:
        """None if the sensors are inconsistent. `known` rows are convicted already."""
        whole = self._held(scope, evidence)
        known = np.zeros(len(whole.used), dtype=bool) if known is None else known
        case = self._last
        if case and not whole.system.small and case.resumes(evidence, known):
            return case.verdict(evidence)
        whole = whole.refit(evidence.means)
        # An explanation that convicts all whom it blames is the only one.
        for hasty in (True, False):
            case = self._last = _open(scope, evidence, whole, known, hasty)
            verdict = case.verdict(evidence) if case else None
            if (
                not (verdict and verdict.doubtful.any() and whole.system.small)
                or scope.counts_faults
            ):
                break
        return verdict

    def _held(self, scope: Scope, evidence: Evidence) -> Regression:
        """A fit of all rows, perhaps to earlier means."""
        if not (self._whole and self._whole[0] is scope and self._suits(self._whole[1], evidence)):
            fit = Regression(System(scope.design, evidence.scale, scope.targets), evidence.means)
            self._whole, self._last = (scope, fit), None
        return self._whole[1]

    def _suits(self, fit: Regression, evidence: Evidence) -> bool:
        if fit.system.small:
            return fit.system.scale is evidence.scale
        used = self._last.fit.used if self._last else fit.used
        drift = np.log(evidence.scale / fit.system.scale)[used]
        low, middle, high, most = np.quantile(drift, [0.05, 0.5, 0.95, 1])
        limit = _MOST_DRIFT_IN_NETWORK if fit.system.plan else _MOST_DRIFT
        return bool(high - low <= np.log(_USUAL_DRIFT) and most - middle <= np.log(limit))


def _open(
    scope: Scope, evidence: Evidence, whole: Regression, known: Mask, hasty: bool
) -> "_Case | None":
    """Look for an explanation: by liars, by independent faults, or by whichever is simpler."""
    by_faults = None
    if scope.counts_faults and (room := scope.problem.max_faults - int(known.sum())) >= 0:
        search = Search(scope, whole.without(np.flatnonzero(known)), np.arange(len(known)))
        if found := search.explain(evidence, room):
            by_faults = _Case(scope, whole, known, found, faults=True)
            # Many faults on few hosts are better explained by those hosts.
            hosts, rows = _count(scope.groups, ~found.fit.used), np.sum(~found.fit.used)
            if hosts == rows or rows <= scope.max_liars:
                return by_faults
    start = whole.without(np.flatnonzero(scope.with_hosts(known)))
    liars = scope.max_liars - _count(scope.groups, known)
    if liars < 0:
        return by_faults
    found = Search(scope, start, scope.groups).explain(evidence, liars, hasty)
    unsettled = found is None and subsets.affordable(start.system, scope.groups[start.used], liars)
    if unsettled and (finding := subsets.try_all(evidence, start, scope.groups, liars)):
        found = Explanation(start.without(np.flatnonzero(finding.best)), finding.best)
    return _Case(scope, whole, known, found, faults=False) if found else by_faults


class _Case:
    """One explanation, and all that can be reused while it stands."""

    def __init__(
        self, scope: Scope, whole: Regression, known: Mask, found: Explanation, *, faults: bool
    ) -> None:
        self.fit = found.fit
        self._scope, self._whole, self._known = scope, whole, known
        self._blamed, self._faults = found.blamed, faults
        self._bounds: dict[int, LocalBound] = {}

    def resumes(self, evidence: Evidence, known: Mask) -> bool:
        """Whether the same rows stand out under new evidence."""
        if not np.array_equal(known, self._known):
            return False
        self.fit = self.fit.refit(evidence.means)
        wrong = outliers(evidence.keener(), self.fit)
        return np.array_equal(self._together(wrong | known), ~self.fit.used)

    def verdict(self, evidence: Evidence) -> Verdict | None:
        scope, fit = self._scope, self.fit.refit(evidence.means)
        convicted = self._together(self._known)
        if self._faults or not self._affordable(convicted):
            convicted = self._convict(evidence, convicted)
        liars, finding = self._liars_beyond(convicted), None
        if self._affordable(convicted):
            start = fit if self._faults else self._rest(evidence, convicted)
            if (finding := subsets.try_all(evidence, start, scope.groups, liars)) is None:
                return None
            convicted = convicted | finding.always

        @cache
        def figures() -> Figures:
            value = values = fit.values
            if finding:
                value, low, high = finding.value, finding.low, finding.high
            else:
                centre, width = self._bound(liars).interval(evidence, self._gains, evidence.margin)
                low, high = centre - width, centre + width
            error = np.where(np.isnan(values), np.nan, self._gains.error(evidence.error))
            return Figures(value, low, high, error)

        vouching = fit.used if self._faults else self._whole.used
        return Verdict(fit, figures, convicted, self._blamed & ~convicted, vouching)

    def _convict(self, evidence: Evidence, convicted: Mask) -> Mask:
        """Add the rows set aside that the others contradict, even if some of those others lie."""
        aside = ~self.fit.used
        while (aside & ~convicted).any():
            bound = self._bound(self._liars_beyond(convicted))
            implied, width = bound.interval(evidence, self._predictions, evidence.strict)
            scale, more = self.fit.system.scale[aside], convicted.copy()
            limit = width * scale + (evidence.strict + evidence.offset)[aside]
            more[aside] |= np.abs(evidence.means[aside] - implied * scale) > limit
            if self._liars_beyond(more) == self._liars_beyond(convicted):
                return self._together(more)
            convicted = self._together(more)  # which leaves fewer liars to allow for
        return convicted

    def _together(self, rows: Mask) -> Mask:
        return rows if self._faults else self._scope.with_hosts(rows)

    def _liars_beyond(self, convicted: Mask) -> int:
        return self._scope.max_liars - (
            0 if self._faults else _count(self._scope.groups, convicted)
        )

    def _affordable(self, convicted: Mask) -> bool:
        groups = self._scope.groups[self.fit.used if self._faults else ~convicted]
        return subsets.affordable(self.fit.system, groups, self._liars_beyond(convicted))

    def _rest(self, evidence: Evidence, convicted: Mask) -> Regression:
        fit = self.fit if np.array_equal(convicted, ~self.fit.used) else None
        return (fit or self._whole.without(np.flatnonzero(convicted))).refit(evidence.means)

    def _bound(self, liars: int) -> LocalBound:
        if liars not in self._bounds:
            self._bounds[liars] = LocalBound(self.fit, self._scope.groups, liars)
        return self._bounds[liars]

    @cached_property
    def _gains(self) -> Gains:
        return Gains(self.fit, self.fit.system.targets)

    @cached_property
    def _predictions(self) -> Gains:
        return Gains(self.fit, self.fit.system.rows[~self.fit.used])


def _count(groups: Indices, rows: Mask) -> int:
    return len(np.unique(groups[rows]))
