"""The estimators. The direct ones are functions of the statistics; the iterative keep state."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from truemean.estimate import Estimate
from truemean.estimators.l1 import l1
from truemean.estimators.least_squares import least_squares
from truemean.estimators.robust import robust
from truemean.problem import Problem
from truemean.statistics import Statistics

EstimatorName: TypeAlias = Literal["robust", "l1", "two-timescale", "algorithm1", "least-squares"]

DIRECT: dict[str, Callable[[Problem, Statistics, float], Estimate]] = {
    "robust": robust,
    "l1": l1,
    "least-squares": least_squares,
}
