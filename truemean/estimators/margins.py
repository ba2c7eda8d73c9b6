"""The margin that each sensor would have if it were honest.

A liar chooses its own count and variance. So whatever is shared between sensors here is taken from
the (m+1)-th most extreme of them, which m liars cannot push beyond every honest one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from truemean.arrays import Mask, Vector
from truemean.estimators.disagreement import variance_from_disagreement
from truemean.estimators.evidence import Evidence
from truemean.estimators.noise import Noise, noise_of
from truemean.estimators.scope import Scope
from truemean.problem import Problem
from truemean.statistics import Records, Statistics, fade

# The intervals may fail 5% of the time, in two ways.
MISS = 0.04  # the fit without the liars is further off than its margin
OVERLOOKED = 0.01  # the set of liars seems implausible
FALSE_ALARM = 1e-3  # the chance that honest sensors ever seem to disagree, however often we look

_YOUNG = 8.0  # a variance from fewer readings than this is not trusted to be small
_MOST_PRECISE = 4.0  # times the (m+1)-th most precise sensor, so that no row swamps the fit
_DIGITS = 1e-12  # what rounding leaves of a mean
_TAME = 1e-6  # an outlandish mean is weighed down to this many standard errors, to keep digits


def weigh(problem: Problem, scope: Scope, statistics: Statistics, now: float) -> list[Evidence]:
    """The ways to read the statistics, to be tried in order; none if the noise is unknown.

    A jump swells a sensor's variance, which must not hide it. So the first way does not count a
    lasting jump as noise, unless the mean itself may have moved.
    """
    if not scope.heard.any():
        return []
    records = statistics.records if scope.heard.all() else statistics.records[scope.heard]
    means, liars, sigma = records["mean"].copy(), scope.max_liars, problem.sigma[scope.heard]
    noise = noise_of(records)
    readings = _still_worth(records, noise, statistics.half_life, now)
    usual = _usual_variance(noise, sigma, liars)
    usual = usual or variance_from_disagreement(scope, means, readings)
    if usual is None:
        return []
    error, freedom, rounding = _errors(noise, records["count"], readings, sigma, *usual)
    floor = _least_errors(scope, means)
    error, offset = np.maximum(error, floor), problem.tolerance[scope.heard] + rounding

    miss = 1 - (1 - MISS) ** (1 / scope.distinct_targets)
    looks = (1 + np.log2(_extreme(records["count"], liars))) ** 2
    alarm = FALSE_ALARM / looks / len(means)
    margin, strict = error * _student(miss, freedom), error * _student(alarm, freedom)
    scale = _capped(scope, np.hypot(margin / -ndtri(miss / 2), offset / np.sqrt(3)))
    plausible = float(ndtri(OVERLOOKED / len(means) / 2) / ndtri(alarm / 2))
    lenient = Evidence(means, margin, strict, offset, scale, plausible)

    jumped = ~np.isnan(noise.settled_error)
    if not jumped.any():
        return [lenient]
    settled = np.maximum(noise.settled_error, floor) * _student(alarm, np.array([_YOUNG]))
    sharp = replace(lenient, strict=np.fmin(strict, settled))
    if jumped.sum() <= liars:
        return [sharp, lenient]
    return [sharp if _mean_stood_still(problem, scope, error, jumped) else lenient]


def _still_worth(records: Records, noise: Noise, half_life: float | None, now: float) -> Vector:
    """The readings that each mean is worth, which fades while its sensor is silent."""
    if half_life is None:
        return noise.readings
    left = records["weight"] * fade(np.maximum(now - records["newest"], 0), half_life)
    return np.asarray(np.clip(2 * left, 1, noise.readings))


def _least_errors(scope: Scope, means: Vector) -> Vector:
    """Floors on the errors, which keep rounding in the fit far below them."""
    size = scope.lengths * _extreme(np.abs(means) / scope.lengths, scope.max_liars)
    rounding = np.maximum(_DIGITS * np.maximum(size, np.abs(means)), 1e-100)
    return np.asarray(np.maximum(rounding, _TAME * (np.abs(means) - 1e3 * size)))


def _capped(scope: Scope, scale: Vector) -> Vector:
    finest = scope.lengths / _extreme(scope.lengths / scale, scope.max_liars)
    return np.maximum(scale, finest / _MOST_PRECISE)


def _mean_stood_still(problem: Problem, scope: Scope, error: Vector, jumped: Mask) -> bool:
    """Whether the sensors that saw nothing like those jumps pin down every unknown."""
    unrest = error / scope.lengths
    calm = scope.heard.copy()
    calm[scope.heard] = unrest < unrest[jumped].min() / 10
    if calm.sum() <= scope.max_liars:
        return False
    return np.array_equal(Scope(problem, calm).determined, scope.determined)


def _usual_variance(noise: Noise, sigma: Vector, liars: int) -> tuple[float, float] | None:
    """A variance that a sensor with none of its own can borrow, and its degrees of freedom."""
    declared = ~np.isnan(sigma)
    known = declared | (noise.variance > 0)
    if known.sum() <= liars and not declared.all():
        return None
    variances = np.where(declared, sigma**2, noise.variance)[known]
    freedoms = np.sort(np.where(declared, np.inf, noise.readings - 1)[known])
    lent = freedoms[: max(len(freedoms) - liars, 1)].sum()
    return _extreme(variances, liars), min(max(lent / 2, 1), _YOUNG)


def _errors(
    noise: Noise, count: Vector, readings: Vector, sigma: Vector, usual: float, lent: float
) -> tuple[Vector, Vector, Vector]:
    """Each mean's standard error, its degrees of freedom, and its allowance for quantisation."""
    declared, constant = ~np.isnan(sigma), noise.variance == 0
    young = (noise.readings < _YOUNG) | constant
    variance = np.where(young, np.maximum(noise.variance, usual), noise.variance)
    own = np.where(constant, 0, noise.readings - 1)
    freedom = np.where(declared, np.inf, np.where(young, np.maximum(own, lent), own))
    # The error of a value that never changes does not average out: it is a standing offset.
    stuck = constant & (count >= _YOUNG)
    rounding = np.where(declared & constant, 0, np.maximum(noise.rounding, np.sqrt(usual) * stuck))
    variance = np.where(declared, sigma**2, variance * ~stuck) * noise.inflation
    error = np.sqrt(variance / np.where(constant, 1, readings))
    return error, np.minimum(freedom, noise.freedom), rounding


def _extreme(values: Vector, liars: int) -> float:
    """The (m+1)-th largest."""
    place = max(len(values) - 1 - liars, 0)
    return float(np.partition(values, place)[place])


def _student(chance: float, freedom: Vector) -> Vector:
    """The two-sided quantile of Student's t. Freedom is rounded down, so that few are computed."""
    rungs, which = np.unique(np.floor(8 * np.log2(np.clip(freedom, 1, 1e6))), return_inverse=True)
    return np.asarray(-stdtrit(np.exp2(rungs / 8), chance / 2)[which])
