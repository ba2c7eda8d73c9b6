"""Brings the readings of one angle to the same turn, so that they can be compared as numbers."""

import numpy as np

from truemean.arrays import Indices, Matrix, Vector
from truemean.problem import Problem

_FADING = 3  # the slope of the fall, which so begins three eighths of a turn away


def direction(values: Matrix, period: float) -> Vector:
    """Each column's mean direction, from 0 to the period. NaN is passed over."""
    arrows = np.nansum(np.exp(2j * np.pi * (values % period) / period), axis=0)
    return np.asarray(np.angle(arrows) / (2 * np.pi) % 1 * period)


def nearest(values: Matrix, centre: Matrix | float, period: float) -> Matrix:
    """Each value, turned by whole periods to lie within half of one from the centre."""
    return np.asarray(values - np.round((values - centre) / period) * period)


def about(values: Vector, centre: float, period: float) -> Vector:
    """As `nearest`, but the pull of a value fades to nothing as it comes to point the other way.

    Such a value belongs on neither side. Put on the nearer, it would draw the centre further there.
    """
    apart = nearest(values, centre, period) - centre
    faded = np.sign(apart) * (period / 2 - np.abs(apart)) * _FADING
    return np.asarray(centre + np.where(np.abs(faded) < np.abs(apart), faded, apart))


def centred(problem: Problem, rows: Indices, values: Vector) -> Vector:
    """Values of these rows, where all that read one angle lie about their mean direction."""
    values = values.copy()
    for readers in problem.angles.values():
        own, period = np.isin(rows, readers), problem.period[readers[0]]
        values[own] = about(values[own], direction(values[own, None], period)[0], period)
    return values


def gathered(problem: Problem, means: Matrix, near: Vector | None = None) -> Matrix:
    """Means with a row per sensor, where each column's angles lie about their mean direction.

    While most sensors are honest and agree, the liars cannot turn that direction by a quarter, so
    the honest ones always end up together.

    Args:
        near: For each sensor, a value that decides the turn of the whole column. Default: none.
    """
    if np.isnan(problem.period).all():
        return means
    means = means.copy()
    for rows in problem.angles.values():
        period = problem.period[rows[0]]
        centres = direction(means[rows], period)
        if near is not None and not np.isnan(near[rows]).all():
            centres = nearest(centres, np.nanmedian(near[rows]), period)
        means[rows] = nearest(means[rows], centres, period)
    return means
