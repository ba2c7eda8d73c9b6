"""The report of an estimator that gives a point and promises nothing."""

import numpy as np

from truemean.arrays import Vector
from truemean.estimate import Estimate
from truemean.estimators.scope import Scope
from truemean.estimators.status import incomplete
from truemean.statistics import Statistics


def point_estimate(
    name: str, scope: Scope, statistics: Statistics, x: Vector, iterate: Vector | None = None
) -> Estimate:
    """Report x, in the scope's coordinates, with NaN for whatever its sensors do not determine."""
    value = np.where(scope.determined, scope.origin + scope.targets @ x, np.nan)
    nothing = np.full_like(value, np.nan)
    unknowns, expanded = scope.split(value=value, low=nothing, high=nothing, protected=None)
    status, reason = incomplete(scope, unknowns) or ("ok", None)
    means = statistics.records["mean"][scope.heard]
    if status != "ok" and np.isnan(x).all() and scope.determined.any():
        status, reason = "waiting", "The iteration has taken no step yet."
    return Estimate(
        **vars(unknowns),
        estimator=name,
        status=status,
        reason=reason,
        measurements=statistics.measurements,
        suspects=[],
        residual=scope.per_sensor(means - scope.baseline - scope.design @ x),
        expanded=expanded,
        iterate=iterate,
    )
