"""The report of an estimator that gives a point and promises nothing."""

import numpy as np

from truemean.arrays import Vector
from truemean.estimate import Estimate
from truemean.estimators.evidence import heard_from
from truemean.estimators.scope import scope_of
from truemean.estimators.status import incomplete
from truemean.problem import Problem
from truemean.statistics import Statistics


def point_estimate(
    name: str,
    problem: Problem,
    statistics: Statistics,
    now: float,
    x: Vector,
    iterate: Vector | None = None,
) -> Estimate:
    """Report x, with NaN for whatever the sensors heard from do not determine."""
    scope = scope_of(problem, heard_from(statistics, now))
    value = np.where(scope.determined, scope.targets @ x, np.nan)
    nothing = np.full_like(value, np.nan)
    unknowns, expanded = scope.split(value, nothing, nothing.copy(), None)
    status, reason = incomplete(problem, scope.heard, unknowns) or ("ok", None)
    if status != "ok" and np.isnan(x).all() and scope.determined.any():
        status, reason = "waiting", "The iteration has taken no step yet."
    return Estimate(
        **vars(unknowns),
        estimator=name,
        status=status,
        reason=reason,
        measurements=statistics.measurements,
        suspects=[],
        residual=np.where(scope.heard, statistics.records["mean"] - problem.design @ x, np.nan),
        expanded=expanded,
        iterate=iterate,
    )
