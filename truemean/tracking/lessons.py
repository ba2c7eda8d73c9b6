"""What the recent windows teach, once the sensors are compared with each other in each."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.disagreement import learned_tolerance
from truemean.estimators.evidence import DIGITS
from truemean.estimators.movement import compare
from truemean.estimators.noise import FEWEST_BLOCKS, MEDIAN_SQUARE, ratio
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope
from truemean.windows.table import quantile

OVERLAP = 0.6  # degrees of freedom in a difference that shares its terms with the next
RARE = 9.0  # times the typical square: three standard deviations
_LAG = 8  # windows, over which slow noise shows
_SLOW = 2.0  # chance seldom makes that lag's variance so many times that of the next window
_MOST_MISSING = 0.5  # of the windows
_STANDING = 32  # windows, over which a sensor's standing offset is taken


@dataclass(frozen=True, eq=False)
class Lessons:
    """For each sensor; NaN where nothing is known yet.

    Attributes:
        least, most: Bounds on the variance of its window's mean, with `count` readings in it.
        lasting: How many windows its noise takes to change.
        tolerance: What was learned, or 0 for a sensor whose tolerance is declared.
    """

    least: Vector
    most: Vector
    count: Vector
    freedom: Vector
    lasting: Vector
    tolerance: Vector

    @classmethod
    def none(cls, sensors: int) -> Self:
        """Before any window."""
        return cls(*np.full((len(fields(cls)), sensors), np.nan))

    def __getitem__(self, rows: Mask) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))


def learn(
    scope: Scope, means: Matrix, counts: Matrix, errors: Vector, old: Lessons, lying: Mask
) -> Lessons:
    """New lessons for the scope's sensors, whose own errors are given, and the old for the rest."""
    means, counts = means[scope.heard], counts[scope.heard]
    some = ~np.isnan(means).all(axis=0)
    means, counts = means[:, some], counts[:, some]
    steps = np.sqrt(np.nan_to_num(usual_square(np.diff(means) ** 2)))
    floor = DIGITS * np.nanmax(np.abs(means), axis=1) + 1e-100
    system = System(scope.design, np.maximum(np.hypot(steps, errors), floor), scope.targets)
    weights = np.full(means.shape[1], 1 / means.shape[1])
    whole = Regression(system, np.zeros(len(means)))
    # The gaps of a sensor that missed most windows cannot be filled well, and would pass for noise.
    scant = lying[scope.heard] | (np.isnan(means).mean(axis=1) > _MOST_MISSING)
    if (rest := whole.without(np.flatnonzero(scant))).rank == whole.rank < rest.used.sum():
        whole = rest
    seen = compare(whole, scope.groups, scope.problem.max_faults, means, weights)

    # Each sensor's median distance from the shared movement, at the latest window's level.
    standing = quantile((means - seen.shared)[:, -_STANDING:], 0.5) + seen.shared[:, -1]
    tolerance = learned_tolerance(scope, standing)

    near, far = ((seen.apart[:, lag:] - seen.apart[:, :-lag]) ** 2 / 2 for lag in (1, _LAG))
    samples = np.count_nonzero(near == near, axis=1)
    most = np.where(samples >= FEWEST_BLOCKS, usual_square(near), np.nan)
    # By medians, since one jump spoils as many of the far differences as the lag is long.
    slowness = ratio(quantile(far, 0.5), quantile(near, 0.5))
    slow = (slowness > _SLOW) & (np.count_nonzero(far == far, axis=1) > 2 * _LAG)
    # What stays well within a tolerance is allowed for already.
    slow &= RARE * most * slowness > (scope.problem.tolerance[scope.heard] + tolerance) ** 2
    slowness = np.where(slow, np.minimum(slowness, 2 * _LAG), 1)
    most *= slowness

    new = Lessons(
        least=most * seen.own_share,
        most=most,
        count=ratio(np.sum(counts > 0, axis=1) * 1.0, ratio(counts * 0 + 1, counts).sum(axis=1)),
        freedom=OVERLAP * samples / np.sqrt(slowness),
        lasting=np.where(np.isnan(most), np.nan, 2 * slowness - 1),
        tolerance=tolerance,
    )
    # A liar's honest windows fade from memory, so it keeps what they taught.
    taught = np.isnan(old.most[scope.heard]) | ~(lying[scope.heard] | np.isnan(new.most))
    merged = np.array(list(vars(old).values()))
    merged[:, scope.among_all(taught)] = list(vars(new[taught]).values())
    lessons = Lessons(*merged)
    lessons.tolerance[scope.heard] = tolerance
    return lessons


def usual_square(squares: Matrix, weights: Matrix | float = 1.0) -> Vector:
    """Each row's weighted mean, with rare large values cut down. NaN is passed over."""
    ceiling = RARE * quantile(squares, 0.5)[:, None] / MEDIAN_SQUARE
    shares = np.where(np.isnan(squares), 0, weights)
    total = np.sum(np.nan_to_num(np.minimum(squares, ceiling)) * shares, axis=1)
    return np.where(shares.any(axis=1), ratio(total, shares.sum(axis=1)), np.nan)
