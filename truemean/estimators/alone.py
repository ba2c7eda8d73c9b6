"""What each sensor claims, judged from its own record and what is usual among its peers."""

import numpy as np
from scipy.special import chdtri

from truemean.arrays import Mask, Vector
from truemean.estimators.disagreement import Disagreement
from truemean.estimators.evidence import Claims
from truemean.estimators.noise import (
    SKEW_ALARM,
    UNSEEN_EVENTS,
    Noise,
    noise_of,
    ratio,
    rounding,
    step_of,
)
from truemean.estimators.peers import Peers
from truemean.estimators.scope import Scope
from truemean.statistics import Records, Statistics, fade

YOUNG = 8.0  # a variance from fewer readings than this is not trusted to be small
PLAINLY_LARGER = 4.0  # times another variance: twice the spread
_NEVER = 1e-6  # the chance that a sensor as good as declared seems worse
# The logarithm of a variance from n readings has a variance of 8/n under exponential noise, and of
# about 0.2 when it comes from a median of the blocks. Within three deviations, two are alike.
_LOG_VARIANCE, _LOG_VARIANCE_OF_MEDIAN, _ALIKE = 8.0, 0.2, 3.0
_ANOTHER_CLASS = 1e4  # times the variance: two more digits


def claims_alone(scope: Scope, statistics: Statistics, now: float) -> tuple[Claims, bool]:
    """The claims, whose error is NaN where the noise cannot be learned; and whether most
    sensors are plainly less steady than declared."""
    problem, heard = scope.problem, scope.heard
    records = statistics.records if heard.all() else statistics.records[heard]
    noise, sigma = noise_of(records), problem.sigma[heard]
    declared, constant = ~np.isnan(sigma), noise.variance == 0
    # The error of a value that never changes does not average out.
    readings = np.where(constant, 1, _readings_left(records, noise, statistics.half_life, now))
    resolution = problem.resolution[heard]
    unit = step_of(records["step"], records["last"], problem.kind[heard] == "held")
    step = np.where(np.isnan(resolution), unit, resolution)

    excess = _excess(scope.peers, noise, sigma)
    variance, freedom = _variances(scope, records, noise, sigma**2 * excess, readings)
    if (exact := (resolution == 0) & ~declared).any():
        counted = exact & (noise.readings >= YOUNG)
        readings = np.where(counted, noise.readings, readings)
        rare = noise.variance + UNSEEN_EVENTS * unit**2 / noise.readings
        variance, freedom = np.where(counted, [rare, noise.readings - 1], [variance, freedom])
    variance, usual = _pooled(scope.peers, variance * noise.inflation, noise, ~declared & ~constant)

    # Its step may be coarser than its digits show, but only by about its peers' noise. A
    # tolerance from a data sheet includes that.
    standing = constant & (records["count"] >= YOUNG) & ~declared & ~exact
    unseen = np.sqrt(variance * (standing & np.isnan(resolution))) - problem.tolerance[heard]
    variance, usual = np.where(standing, 0, [variance, usual])
    # A declared sigma covers the rounding of a value whose step has not been seen.
    step[declared & constant & np.isnan(resolution)] = 0
    claims = Claims(
        means=records["mean"].copy(),
        error=np.sqrt(variance / readings),
        freedom=np.minimum(freedom, noise.freedom),
        usual=np.sqrt(usual / readings),
        offset=np.maximum(rounding(step, noise.variance), unseen),
    )
    return claims, bool(np.any(excess > 1))


def borrow(peers: Peers, own: Vector, freedom: Vector, declared: Vector) -> tuple[Vector, Vector]:
    """Variances and their freedom, where young or constant sensors lean on their peers.

    Args:
        own: The variance that each has shown; 0 if none.
        declared: NaN where there is none.
    """
    known = ~np.isnan(declared)
    variance = np.where(known, declared, np.where(own > 0, own, np.nan))
    freedom = np.where(known, np.inf, np.where(own > 0, freedom, 0))
    if not (young := freedom < YOUNG - 1).any():
        return variance, freedom
    lent = peers.lend(variance)
    # Up to half of the lenders lie, and sensors are only roughly alike.
    vouched = np.clip(peers.total(np.minimum(freedom, 2 * YOUNG)) / 2 - peers.liars, 1, YOUNG)
    leans = young & ~np.isnan(lent) & ~(own > PLAINLY_LARGER * lent)
    return (
        np.where(leans, np.fmax(variance, lent), variance),
        np.where(leans, np.maximum(freedom, vouched), freedom),
    )


def _readings_left(records: Records, noise: Noise, half_life: float | None, now: float) -> Vector:
    """The readings that each mean is worth, which fades while its sensor is silent."""
    if half_life is None:
        return noise.readings
    left = records["weight"] * fade(np.maximum(now - records["newest"], 0), half_life)
    # At a steady rate, a fading mean is worth twice its weight in equally weighted readings.
    return np.asarray(np.clip(2 * left, 1, noise.readings))


def _excess(peers: Peers, noise: Noise, sigma: Vector) -> Vector:
    """The factor on declared variances, if most sensors show that the quantity adds some."""
    if np.isnan(sigma).all():
        return np.ones(len(sigma))
    freedom = np.maximum(noise.readings - 1, 1)
    shown = np.minimum(np.sqrt(noise.variance) / sigma, 1e60) ** 2
    plain = shown > np.maximum(chdtri(freedom, _NEVER) / freedom, PLAINLY_LARGER)
    most = 2 * peers.total(plain) > peers.total(np.ones(len(plain)))
    return np.asarray(np.fmax(peers.beyond_liars(np.where(plain & most, shown, np.nan)), 1))


def _variances(
    scope: Scope, records: Records, noise: Noise, declared: Vector, readings: Vector
) -> tuple[Vector, Vector]:
    """The variance of one reading: declared, own, borrowed, or else from the disagreement."""
    variance, freedom = borrow(scope.peers, noise.variance, noise.readings - 1, declared)
    if (lacking := np.isnan(variance)).any():
        found = Disagreement.of(scope, records["mean"].copy())
        guess = found.variance() * readings
        guess[np.isnan(guess) & (records["count"] >= YOUNG)] = 0  # it truly never changes
        steady = np.where(guess == 0, np.inf, found.freedom)
        variance, freedom = np.where(lacking, [guess, steady], [variance, freedom])
    return variance, freedom


def _pooled(peers: Peers, variance: Vector, noise: Noise, learned: Mask) -> tuple[Vector, Vector]:
    """Each sensor's variance, and its usual one. Sensors that are alike share theirs.

    Under skewed noise, a sensor that has missed the large values has both a low mean and a low
    variance. It must neither weigh more for that, nor be held to the narrow margin. So where skew
    is common in a family, all but sensors of a quite different class count as alike.
    """
    spiky = learned & (noise.calm < variance)
    usual, squares = np.where(spiky, noise.calm, variance), peers.lengths**2
    logs = np.log(np.where(learned, usual / squares, np.nan) + 1e-300)
    typical = peers.median(logs)
    by_chance = SKEW_ALARM * peers.total(learned)
    skewed = peers.total(learned & noise.skewed) > by_chance + _ALIKE * np.sqrt(by_chance)
    skewed &= ~np.isnan(peers.beyond_liars(np.where(learned & noise.skewed, 1.0, np.nan)))
    doubt = _LOG_VARIANCE / noise.readings + _LOG_VARIANCE_OF_MEDIAN * spiky
    reach = np.where(skewed, np.log(_ANOTHER_CLASS), _ALIKE * np.sqrt(doubt))
    alike = np.abs(logs - typical) <= reach
    alike &= ~np.isnan(peers.beyond_liars(np.where(alike, logs, np.nan), 2))

    relative = np.where(alike, variance / squares, np.nan)
    mean = ratio(
        peers.total(np.nan_to_num(np.minimum(relative, peers.beyond_liars(relative)))),
        peers.total(alike),
    )
    least = np.where(skewed, mean, peers.median(relative)) * squares
    return (
        np.where(alike, np.maximum(variance, least), variance),
        np.where(alike, np.where(skewed, least, np.exp(typical) * squares), usual),
    )
