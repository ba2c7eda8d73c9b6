"""No defence: what the liar would have done."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from truemean.arrays import Vector
from truemean.estimate import Estimate
from truemean.estimators.point import point_estimate
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import heard_from, scope_of
from truemean.problem import Problem
from truemean.statistics import Statistics

_LEAST_SIGMA = 1e-100  # so that the squares of the weights stay finite
_MOST_STEPS = 100
_TO_FULL_PRECISION = (4, 5)  # among LSMR's reasons to stop


def least_squares(problem: Problem, statistics: Statistics, now: float) -> Estimate:
    """Least squares on all the readings, each weighted by its sensor's declared sigma, if any."""
    scope = scope_of(problem, heard_from(statistics, now))
    width = scope.design.shape[1]
    x = np.zeros(width)
    if scope.heard.any():
        declared = ~np.isnan(problem.sigma)
        usual = np.median(problem.sigma[declared]) if declared.any() else 1.0
        sigma = np.where(declared, problem.sigma, usual)[scope.heard]
        records = statistics.records[scope.heard]
        timed = problem.kind[scope.heard] != "sample"  # their weights are in seconds
        readings = np.where(timed, records["count"], records["weight"])
        scale = np.maximum(sigma, _LEAST_SIGMA) / np.sqrt(readings)
        system = System(scope.design, scale, sparse.eye_array(width, format="csr"))
        x = system.targets @ _solve(system, records["mean"] - scope.baseline)
    return point_estimate("least-squares", scope, statistics, x)


def _solve(system: System, means: Vector) -> Vector:
    """A large system is first tried by iteration: factoring is slow, and holds the GIL."""
    if not system.small:
        x, why, *_ = lsmr(system.rows, means / system.scale, atol=0, btol=0, maxiter=_MOST_STEPS)
        if why in _TO_FULL_PRECISION:
            return np.asarray(x)
    return Regression(system, means).x
