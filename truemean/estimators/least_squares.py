"""No defence: what the liar would have done."""

import numpy as np

from truemean.estimate import Estimate
from truemean.estimators.evidence import heard_from
from truemean.estimators.point import point_estimate
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import scope_of
from truemean.problem import Problem
from truemean.statistics import Statistics


def least_squares(problem: Problem, statistics: Statistics, now: float) -> Estimate:
    """Least squares on all the readings, each weighted by its sensor's declared sigma, if any."""
    scope = scope_of(problem, heard_from(statistics, now))
    width = len(problem.unknowns)
    x = np.zeros(width)
    if scope.heard.any():
        declared = ~np.isnan(problem.sigma)
        usual = np.median(problem.sigma[declared]) if declared.any() else 1.0
        sigma = np.where(declared, problem.sigma, usual)[scope.heard]
        records = statistics.records[scope.heard]
        scale = sigma / np.sqrt(records["weight"])
        fit = Regression(System(scope.design, scale, scope.targets[:width]), records["mean"])
        x = fit.system.targets @ fit.x
    return point_estimate("least-squares", problem, statistics, now, x)
