"""The estimators. The direct ones are functions of the statistics; the iterative keep state.

`robust` works in two stages, which `truemean.tracking` uses for each window too:

- Evidence: how far off each sensor could honestly be. `long_run` gathers it, from `noise`,
  `peers`, `movement` and `disagreement`, and `evidence` turns it into margins and weights.
- Verdict: who must be lying, and the intervals. `verdict` reaches it, by `search`, `agreement`,
  `subsets` and `local_bound`, and `report` puts it into words.
"""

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
