"""The margin that each sensor would have if it were honest.

A liar chooses its own count and variance. So whatever is shared between sensors here is taken from
the (m+1)-th most extreme of them, which m liars cannot push beyond every honest one.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from truemean.arrays import Vector
from truemean.estimators.disagreement import variance_from_disagreement
from truemean.estimators.evidence import Evidence
from truemean.estimators.noise import Noise, noise_of
from truemean.estimators.regression import System
from truemean.estimators.scope import Scope
from truemean.problem import Problem
from truemean.statistics import Statistics, fade

MISS = 0.05  # the chance that some interval misses
FALSE_ALARM = 1e-3  # the chance that honest sensors ever seem to disagree, however often we look

_YOUNG = 8.0  # a variance from fewer readings than this is not trusted to be small
_MOST_PRECISE = 4.0  # times the (m+1)-th most precise sensor, so that no row swamps the fit
_DIGITS = 1e-12  # what rounding leaves of a mean
_TAME = 1e-6  # an outlandish mean is weighed down to this many standard errors, to keep digits


def weigh(
    problem: Problem, scope: Scope, statistics: Statistics, now: float
) -> tuple[Evidence, Vector | None] | None:
    """The evidence, and stricter margins for sensors that jumped; None if the noise is unknown."""
    records = statistics.records if scope.heard.all() else statistics.records[scope.heard]
    means, liars = records["mean"], scope.max_liars
    noise = noise_of(records)
    readings = noise.readings
    if statistics.half_life is not None:
        left = records["weight"] * fade(
            np.maximum(now - records["newest"], 0), statistics.half_life
        )
        readings = np.clip(2 * left, 1, readings)

    sigma = problem.sigma[scope.heard]
    usual = _usual_variance(noise, sigma, liars) or variance_from_disagreement(
        scope, means, readings
    )
    if usual is None and np.isnan(sigma).any():
        return None
    error, freedom, rounding = _errors(noise, readings, sigma, *(usual or (0.0, np.inf)))
    offset = problem.tolerance[scope.heard] + rounding

    size = scope.lengths * _extreme(np.abs(means) / scope.lengths, liars)
    floor = np.maximum(_DIGITS * np.maximum(size, np.abs(means)), 1e-100)
    floor = np.maximum(floor, _TAME * (np.abs(means) - 1e3 * size))
    miss = 1 - (1 - MISS) ** (1 / scope.distinct_targets)
    looks = (1 + np.log2(_extreme(records["count"], liars))) ** 2
    alarm = FALSE_ALARM / looks / len(means)
    error = np.maximum(error, floor)
    margin, strict = error * _student(miss, freedom), error * _student(alarm, freedom)

    scale = np.hypot(margin / -ndtri(miss / 2), offset / np.sqrt(3))
    finest = scope.lengths / _extreme(scope.lengths / scale, liars)
    scale = np.maximum(scale, finest / _MOST_PRECISE)
    system = System(scope.design, means, scale, scope.targets)
    evidence = Evidence(system, scale, margin / scale, strict / scale, offset / scale)

    jumped = ~np.isnan(noise.settled_error)
    if not 0 < jumped.sum() <= liars:  # if more jumped, the mean itself has moved
        return evidence, None
    settled = np.maximum(noise.settled_error, floor) * _student(alarm, np.array([_YOUNG]))
    return evidence, np.fmin(strict, settled) / scale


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
    noise: Noise, readings: Vector, sigma: Vector, usual: float, lent: float
) -> tuple[Vector, Vector, Vector]:
    """Each mean's standard error, its degrees of freedom, and its allowance for quantisation."""
    declared, constant = ~np.isnan(sigma), noise.variance == 0
    young = (noise.readings < _YOUNG) | constant
    variance = np.where(young, np.maximum(noise.variance, usual), noise.variance)
    own = np.where(constant, 0, noise.readings - 1)
    freedom = np.where(declared, np.inf, np.where(young, np.maximum(own, lent), own))
    # Saying one value over and over is no better than saying it once.
    repeated = np.sqrt(usual) * (constant & (noise.readings >= 2))
    rounding = np.where(declared & constant, 0, np.maximum(noise.rounding, repeated))
    variance = np.where(declared, sigma**2, variance) * noise.inflation
    error = np.sqrt(variance / np.where(declared & constant, 1, readings))
    return error, np.minimum(freedom, noise.freedom), rounding


def _extreme(values: Vector, liars: int) -> float:
    """The (m+1)-th largest."""
    place = max(len(values) - 1 - liars, 0)
    return float(np.partition(values, place)[place])


def _student(chance: float, freedom: Vector) -> Vector:
    """The two-sided quantile of Student's t. Freedom is rounded down, so that few are computed."""
    rungs, which = np.unique(np.floor(8 * np.log2(np.clip(freedom, 1, 1e6))), return_inverse=True)
    return np.asarray(-stdtrit(np.exp2(rungs / 8), chance / 2)[which])
