"""The default estimator: set aside at most m sensors that the rest contradict, and fit the rest.

The true liars are one of the sets of m sensors whose removal leaves the rest in agreement. So:

- the intervals unite those of every such set;
- a suspect is a sensor that is in every such set;
- if there is no such set, the status is "inconsistent", and the value is that of `l1`.
"""

from dataclasses import replace

import numpy as np

from truemean.arrays import Vector
from truemean.estimate import Estimate
from truemean.estimators import status
from truemean.estimators.evidence import Evidence, heard_from
from truemean.estimators.finding import Finding, residual_limits
from truemean.estimators.l1 import l1
from truemean.estimators.margins import weigh
from truemean.estimators.regression import Regression
from truemean.estimators.scope import Scope, scope_of
from truemean.estimators.search import Search
from truemean.problem import Problem
from truemean.statistics import Statistics


def robust(problem: Problem, statistics: Statistics, now: float) -> Estimate:
    """The estimate, with intervals that hold whatever `max_liars` sensors say, and suspects."""
    return Robust()(problem, statistics, now)


class Robust:
    """`robust`, for one thread that asks again as readings arrive.

    On a large problem it keeps its factorisation while the weights stay close and the same sensors
    stand out. Its answers are then as sound as fresh ones, but not equal to them.
    """

    def __init__(self) -> None:
        self._search = Search()

    def __call__(self, problem: Problem, statistics: Statistics, now: float) -> Estimate:
        scope = scope_of(problem, heard_from(statistics, now))
        ways = weigh(problem, scope, statistics, now)
        for evidence in ways:
            if found := self._search(scope, evidence):
                return _report(problem, scope, statistics, evidence, *found)
        estimate = _fallback(problem, scope, statistics, now)
        if ways:
            return _inconsistent(problem, scope, ways[-1], estimate)
        state, reason = status.incomplete(problem, scope.heard, estimate) or status.noise_unknown()
        return replace(estimate, status=state, reason=reason)


def _inconsistent(
    problem: Problem, scope: Scope, evidence: Evidence, estimate: Estimate
) -> Estimate:
    allowed = _per_sensor(scope, evidence.strict + evidence.offset)
    strain = np.nan_to_num(np.abs(estimate.residual) / allowed)
    worst = np.argsort(-strain)[: max(np.count_nonzero(strain > 1), 1)]
    state, reason = status.inconsistent(problem, [problem.sensors[row] for row in worst])
    return replace(estimate, status=state, reason=reason, allowed=allowed)


def _report(
    problem: Problem,
    scope: Scope,
    statistics: Statistics,
    evidence: Evidence,
    finding: Finding,
    fit: Regression,
) -> Estimate:
    bounded = np.isfinite(finding.low) & np.isfinite(finding.high)
    ends = np.minimum(finding.low, finding.value), np.maximum(finding.high, finding.value)
    low, high = np.where(bounded, ends, np.nan)
    unknowns, expanded = scope.split(finding.value, low, high, scope.protected)
    shortfall = status.incomplete(problem, scope.heard, unknowns)
    state, reason = shortfall or status.unbounded(problem, unknowns) or ("ok", None)
    return Estimate(
        **vars(unknowns),
        estimator="robust",
        status=state,
        reason=reason,
        measurements=statistics.measurements,
        suspects=[problem.sensors[row] for row in np.flatnonzero(scope.heard)[finding.suspects]],
        residual=_per_sensor(scope, fit.residual * fit.system.scale),
        allowed=_per_sensor(scope, residual_limits(evidence, fit) * fit.system.scale),
        expanded=expanded,
    )


def _fallback(problem: Problem, scope: Scope, statistics: Statistics, now: float) -> Estimate:
    estimate = l1(problem, statistics, now)
    safe, expanded = np.split(scope.protected.copy(), [len(problem.unknowns)])
    return replace(
        estimate,
        estimator="robust",
        protected=safe,
        expanded=estimate.expanded and replace(estimate.expanded, protected=expanded),
    )


def _per_sensor(scope: Scope, values: Vector) -> Vector:
    spread = np.full(len(scope.heard), np.nan)
    spread[scope.heard] = values
    return spread
