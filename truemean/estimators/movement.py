"""Tells what the world did from what each sensor did, by comparing sensors window by window.

Over one window, every honest sensor reads its row times the same x, whatever x does. So the
movement cancels from a sensor's distance to what the others imply. That distance holds the sensor's
own noise and the others' too, so its spread is an upper bound on the first.
"""

from dataclasses import dataclass

import numpy as np

from truemean.arrays import Indices, Matrix, Vector
from truemean.estimators.noise import ratio
from truemean.estimators.regression import Regression

_FILLINGS = 20  # passes, each of which shrinks a filled value's error by the row's leverage
_FILLED = 0.003  # of a row's scale: a smaller change in every filled value ends them
_STANDS_OUT = 4.0  # times the variance of the rest: twice their spread
_CHECKED = 1e-3  # with less redundancy, the others say next to nothing of a row
_SHORTEST_BASE = 0.5  # of a window: a slope between readings any closer is mostly noise


@dataclass(frozen=True, eq=False)
class Comparison:
    """Series with a row per sensor and a column per window, in the sensors' own units.

    Attributes:
        filled: The means, and where one is missing, what it would have been.
        shared: The movement that the other sensors imply, about its average.
        apart: The sensor's distance from that, about its average. NaN where it is unknown.
        own_share: About how much of the variance of `apart` is the sensor's own noise.
    """

    filled: Matrix
    shared: Matrix
    apart: Matrix
    own_share: Vector


def compare(
    whole: Regression, groups: Indices, most: int, means: Matrix, weights: Vector
) -> Comparison:
    """Compare the sensors, while up to `most` groups that go their own way imply nothing.

    Args:
        means: NaN where a sensor sent nothing.
        weights: The windows' shares in an average.
    """
    there = ~np.isnan(means)
    filled, shared, residual = _decompose(whole, means, weights)
    fit = _steady(whole, groups, most, filled - (filled @ weights)[:, None], there, residual)
    if fit is not whole:
        filled, shared, residual = _decompose(fit, means, weights)
    own = np.where(fit.used, 1 - fit.leverage, 1)
    checked = (own > _CHECKED) & (fit.used | fit.determines(fit.system.rows))
    apart = np.where(
        there & checked[:, None], residual / np.maximum(own, _CHECKED)[:, None], np.nan
    )
    return Comparison(filled, shared, apart, np.where(fit.used, own, 1 / (1 + fit.leverage)))


def common_time(times: Matrix, middles: Vector) -> Vector:
    """For each window, its middle; or the nearest that most sensors come to it, if they all
    report early or late. Each column must hold some time."""
    ordered, count = np.sort(times, axis=0), np.count_nonzero(times == times, axis=0)
    columns, quarter = np.arange(len(middles)), (count - 1) // 4
    return np.clip(middles, ordered[quarter, columns], ordered[count - 1 - quarter, columns])


def lever(times: Matrix, before: Matrix, target: Vector | float, width: float) -> Matrix:
    """The multiple of its change since the time `before` that takes each mean to the target."""
    return np.asarray((target - times) / np.maximum(times - before, _SHORTEST_BASE * width))


def _decompose(fit: Regression, means: Matrix, weights: Vector) -> tuple[Matrix, Matrix, Matrix]:
    """Fit mean = level of the sensor + its row times x of the window, around the gaps."""
    there = ~np.isnan(means)
    shares, known = ratio(there * weights, (there @ weights)[:, None]), np.where(there, means, 0)
    shared, gaps = np.zeros_like(means), np.nonzero(~there)
    for _ in range(_FILLINGS):
        level = np.sum(shares * (known - shared), axis=1, keepdims=True)
        before, shared = shared[gaps], fit.implied(np.where(there, known - level, shared))
        shared -= (shared @ weights)[:, None]
        if (np.abs(shared[gaps] - before) <= _FILLED * fit.system.scale[gaps[0]]).all():
            break
    level = np.sum(shares * (known - shared), axis=1, keepdims=True)
    return np.where(there, known, level + shared), shared, (known - level - shared) * there


def _steady(
    whole: Regression, groups: Indices, most: int, changes: Matrix, there: Matrix, residual: Matrix
) -> Regression:
    """The fit without the groups whose series plainly fit worst, from the whole's `residual` on."""
    chosen = fit = whole
    scale, in_vain = whole.system.scale[:, None], 0
    scatter = np.sum((residual / scale) ** 2, axis=1)
    for _ in range(most):
        spare = np.maximum(1 - fit.leverage, 0) * fit.used
        scores = np.bincount(groups, scatter * fit.used) / (np.bincount(groups, spare) + _CHECKED)
        worst = groups == scores.argmax()
        # Two rows that stand out alike hide each other, so look a little past one that does not.
        hopeless = scores.max() < _STANDS_OUT * np.median(scores) and not whole.system.small
        if hopeless or spare[~worst].sum() < 1 or in_vain > 2:
            break
        fit = fit.without(np.flatnonzero(worst & fit.used))
        scatter = np.sum(((changes - fit.implied(changes)) * there / scale) ** 2, axis=1)
        left = fit.used.sum() - fit.rank
        in_vain += 1
        if left > 0 and scores.max() > _STANDS_OUT * scatter[fit.used].sum() / left:
            chosen, in_vain = fit, 0
    return chosen
