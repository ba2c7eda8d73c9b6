"""From what each sensor claims to the margins and weights that the verdict works with."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.special import ndtri, stdtrit

from truemean.arrays import Vector
from truemean.estimators.scope import Scope
from truemean.ranking import beyond_liars, beyond_liars_in

# The intervals may fail 5% of the time, in two ways.
MISS = 0.04  # the fit without the liars is further off than its margin
OVERLOOKED = 0.01  # the set of liars seems implausible

DIGITS = 1e-12  # the share of a mean that rounding may have changed
_TINY = 1e-100  # an error whose inverse can still be squared
# A row weighs at most 10² times what honest rows put on any of its unknowns. That keeps its
# leverage near 0.99 at most, so that the others can still check it.
_HEAVIEST = 10.0
_MOST_UNUSUAL = 1e3  # times its usual error, beyond which a row's weight follows its actual one


@dataclass(frozen=True, eq=False)
class Claims:
    """The mean of each sensor heard from, and how far off it could honestly be.

    Attributes:
        error: The standard error of the mean, with `freedom` degrees of freedom.
        usual: What that error usually is. The weights come from this, since an error that is
            learned from the same readings as the mean would bias the fit under skewed noise.
        offset: An error that does not average out, such as that of quantisation.
    """

    means: Vector
    error: Vector
    freedom: Vector
    usual: Vector
    offset: Vector


@dataclass(frozen=True, eq=False)
class Evidence:
    """Claims, ready to be judged.

    Random errors add in quadrature, which is conservative for Student's t (Banerjee, 1961).
    Offsets add up.

    Attributes:
        means: Less the scope's baseline.
        margin: The random error, at the level of the intervals.
        strict: The random error, at the level of an accusation.
        offset: The standing offset, the tolerances included.
        scale: What to divide the row by in a fit. Any would be sound; this one is efficient.
        plausible: The share of `strict` that honest sensors exceed with the chance `OVERLOOKED`.
    """

    means: Vector
    error: Vector
    margin: Vector
    strict: Vector
    offset: Vector
    scale: Vector
    plausible: float

    def keener(self) -> Self:
        """The same, but ready to doubt a sensor that it could not convict."""
        return replace(self, strict=self.strict * self.plausible, plausible=1.0)


def weigh(
    scope: Scope, claims: Claims, false_alarm: float, scale: Vector | None = None
) -> Evidence:
    """The evidence under which honest sensors seem to disagree with this chance at most.

    With the `scale` given, the claims may have a row for each of many windows.
    """
    floor = np.maximum(DIGITS * np.maximum(np.abs(claims.means), np.abs(scope.baseline)), _TINY)
    error, offset = np.maximum(claims.error, floor), claims.offset + _tolerated(scope, claims.means)
    miss, alarm = miss_of_each(scope), false_alarm / len(scope.groups)
    widening = student(miss, claims.freedom)

    if scale is None:
        # Only m sensors can be far noisier than usual by design, so those lose their usual weight.
        usual = np.maximum(claims.usual, np.maximum(floor, error / _MOST_UNUSUAL))
        unusual = beyond_liars(error / usual, scope.groups, scope.problem.max_faults)
        usual = np.maximum(usual, error / np.fmax(unusual, 1))
        # An offset counts as if it were spread evenly over its range.
        scale = np.hypot(usual * widening / -ndtri(miss / 2), offset / np.sqrt(3))
        scale = _checkable(scope, scale)
    return Evidence(
        means=claims.means - scope.baseline,
        error=error,
        margin=error * widening,
        strict=error * student(alarm, claims.freedom),
        offset=offset,
        scale=scale,
        plausible=float(ndtri(OVERLOOKED / len(scope.groups) / 2) / ndtri(alarm / 2)),
    )


def miss_of_each(scope: Scope) -> float:
    """The chance that one interval may fail, so that all hold at once (Šidák)."""
    return float(1 - (1 - MISS) ** (1 / scope.distinct_targets))


def student(chance: float, freedom: Vector) -> Vector:
    """The two-sided quantile of Student's t. Freedom is rounded down, so that few are computed."""
    rungs = _RUNGS_PER_DOUBLING * np.log2(np.clip(freedom, 1, 2**_DOUBLINGS))
    return _quantiles(chance)[rungs.astype(np.intp)]


_RUNGS_PER_DOUBLING, _DOUBLINGS = 8, 16


@lru_cache(256)
def _quantiles(chance: float) -> Vector:
    rungs = np.arange(_RUNGS_PER_DOUBLING * _DOUBLINGS + 1)
    return np.asarray(-stdtrit(np.exp2(rungs / _RUNGS_PER_DOUBLING), chance / 2))


def _tolerated(scope: Scope, means: Vector) -> Vector:
    """The declared tolerances. A relative one is of the largest true reading that would make the
    sensor honest, so it needs no fit, and no liar can shrink another's."""
    fixed = scope.problem.tolerance[scope.heard]
    share = scope.problem.relative_tolerance[scope.heard]
    return np.asarray(fixed + share * (np.abs(means) + fixed) / (1 - share))


def _checkable(scope: Scope, scale: Vector) -> Vector:
    """The scales, raised where a row claims to know an unknown far better than honest rows do."""
    design = scope.design
    rows = np.repeat(np.arange(len(scale)), np.diff(design.indptr))
    pulls = np.abs(design.data) / scale[rows]
    groups, liars = scope.groups[rows], max(scope.max_liars, 1)
    honest = beyond_liars_in(design.indices, design.shape[1], pulls, groups, liars)
    excess = np.ones(len(scale))
    np.fmax.at(excess, rows, pulls / honest[design.indices] / _HEAVIEST)
    return scale * excess
