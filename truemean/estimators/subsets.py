"""Try every set of m sensors as the liars, all from one factorisation.

With R = I − A(AᵀA)⁻¹Aᵀ, leaving out the rows S turns any linear function F of the readings into
F − F_S·R_SS⁻¹·R_S. That serves both the residuals (F = R) and the targets (F = their gains).
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain, combinations
from math import comb

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.estimators.evidence import Evidence
from truemean.estimators.finding import Finding
from truemean.estimators.regression import Regression, System, chunks

_MOST_WORK = 2e7  # array elements, which take about half a second
_MOST_ROWS = 1200
_SINGULAR = 1e-9


def affordable(system: System, rows: int, liars: int) -> bool:
    """Whether every set of so many liars among so many rows can be tried."""
    height, wanted = len(system.scale), system.targets.shape[0]
    work = comb(rows, liars) * (height + wanted + 50) * max(liars, 1)
    return system.small and height <= _MOST_ROWS and work <= _MOST_WORK


def try_all(evidence: Evidence, fit: Regression, liars: int) -> Finding | None:
    """Unite the intervals of each set that leaves the rest in agreement; None if no set does.

    The value is the average of those sets' fits, each weighted by its likelihood exp(−χ²/2).
    A set that only just passes is enough to spare a sensor, but widens the intervals only if no
    set is more plausible.
    """
    projector, system = _projector(fit), fit.system
    gains = system.targets @ fit.inverse @ system.rows.T * fit.used
    offset = evidence.offset / system.scale
    residuals = _Functions(projector, projector, evidence.strict / system.scale, offset)
    targets = _Functions(gains, projector, evidence.margin / system.scale, offset)
    best = np.where(fit.used, fit.residual, 0)

    always = np.full(len(best), fit.used.sum() > liars)  # else all are in the one set there is
    average, passed, plausible = _Average(), _Hull(), _Hull()
    for sets in _all_sets(fit.used, liars, len(best) + len(gains)):
        left_out = _LeftOut(projector, best, sets)
        shift, noise, bias = residuals.after(left_out)
        rest = left_out.blank(best + shift)
        strain = np.max((np.abs(rest) - bias) / (noise + 1e-6), axis=1)
        if (passing := strain <= 1).any():
            left_out = _LeftOut(projector, best, sets[passing])
            always &= np.bincount(left_out.sets.ravel(), minlength=len(best)) == passing.sum()
            shift, noise, bias = targets.after(left_out)
            width = np.where(left_out.loses(gains), np.inf, noise + bias)
            average.add(shift, np.sum(rest[passing] ** 2, axis=1))
            passed.add(shift, width)
            likely = strain[passing] <= evidence.plausible
            plausible.add(shift[likely], width[likely])
    if passed.empty:
        return None
    hull, origin = passed if plausible.empty else plausible, fit.values
    return Finding(
        origin + average.value, origin + hull.low, origin + hull.high, always | ~fit.used
    )


def least_misfit(fit: Regression, liars: int) -> Indices:
    """The set whose removal leaves the least sum of squares."""
    projector = _projector(fit)
    winners: list[tuple[float, Indices]] = []
    for sets in _all_sets(fit.used, liars, len(projector)):
        left_out = _LeftOut(projector, fit.residual, sets)
        rest = fit.residual - np.einsum("sm,smn->sn", left_out.lies, projector[sets])
        misfit = np.sum(rest**2, axis=1)
        winners.append((misfit.min(), sets[misfit.argmin()]))
    return min(winners, key=lambda winner: winner[0])[1]


class _LeftOut:
    """Some sets of rows, a set in each row of `sets`.

    Attributes:
        lies: For each row of each set, its distance from what the other rows imply.
    """

    def __init__(self, projector: Matrix, residual: Vector, sets: Indices) -> None:
        self.sets = sets
        sizes, self._axes = np.linalg.eigh(self.square(projector))
        self._unchecked = sizes < _SINGULAR  # the other rows cannot see along these axes
        scaled = self._axes / np.where(self._unchecked, np.inf, sizes)[:, None, :]
        self.inverse = scaled @ self._axes.mT
        self.lies = np.einsum("sij,sj->si", self.inverse, residual[sets])

    def square(self, matrix: Matrix) -> Matrix:
        return matrix[self.sets[:, :, None], self.sets[:, None, :]]

    def blank(self, per_row: Matrix) -> Matrix:
        np.put_along_axis(per_row, self.sets, 0, axis=1)
        return per_row

    def loses(self, gains: Matrix) -> Mask:
        """The targets that the other rows no longer determine."""
        hidden = (self._axes * self._unchecked[:, None, :]).mT @ gains.T[self.sets]
        return np.asarray(np.sum(hidden**2, axis=1) > 1e-12 * np.sum(gains**2, axis=1))


class _Functions:
    """Linear functions of the readings, one in each row of `weights`, and their margins."""

    def __init__(self, weights: Matrix, projector: Matrix, margin: Vector, offset: Vector) -> None:
        self._weights, self._projector, self._offset = weights.T.copy(), projector, offset
        noisy = projector * margin**2
        self._variance = weights**2 @ margin**2
        self._cross, self._own = noisy @ self._weights, noisy @ projector
        self._bias, self._own_bias = np.abs(weights) @ offset, np.abs(projector) @ offset

    def after(self, left_out: _LeftOut) -> tuple[Matrix, Matrix, Matrix | float]:
        """For each set and function: how far it moves, and then its random and standing error."""
        sets = left_out.sets
        direct = self._weights[sets]
        through = left_out.inverse @ direct
        change = left_out.square(self._own) @ through - 2 * self._cross[sets]
        variance = self._variance + np.einsum("smf,smf->sf", through, change)
        bias: Matrix | float = 0.0
        if self._offset.any():
            # By the triangle inequality, over the rows that stay.
            gone = self._offset[sets]
            within = np.einsum("sij,sj->si", np.abs(left_out.square(self._projector)), gone)
            bias = self._bias - np.einsum("sm,smf->sf", gone, np.abs(direct))
            bias += np.einsum("sm,smf->sf", self._own_bias[sets] - within, np.abs(through))
        shift = -np.einsum("sm,smf->sf", left_out.lies, direct)
        return shift, np.sqrt(np.maximum(variance, 0)), bias


class _Hull:
    """The least interval that holds all those added, for each target."""

    def __init__(self) -> None:
        self.empty = True
        self.low: Vector | float = np.inf
        self.high: Vector | float = -np.inf

    def add(self, centres: Matrix, widths: Matrix) -> None:
        self.empty &= not len(centres)
        self.low = np.minimum(self.low, (centres - widths).min(axis=0, initial=np.inf))
        self.high = np.maximum(self.high, (centres + widths).max(axis=0, initial=-np.inf))


class _Average:
    """The average of many fits, weighted by exp(−χ²/2) without underflow."""

    def __init__(self) -> None:
        self._sum: Vector | float = 0.0
        self._weight, self._least = 0.0, np.inf

    def add(self, fits: Matrix, misfits: Vector) -> None:
        least = min(self._least, misfits.min())
        kept, weights = np.exp((least - self._least) / 2), np.exp((least - misfits) / 2)
        self._sum = kept * self._sum + weights @ fits
        self._weight, self._least = kept * self._weight + weights.sum(), least

    @property
    def value(self) -> Vector:
        return np.asarray(self._sum / self._weight)


def _projector(fit: Regression) -> Matrix:
    rows = fit.system.rows * fit.used[:, None]
    return np.asarray(np.diag(fit.used * 1.0) - rows @ fit.inverse @ rows.T)


def _all_sets(used: Mask, size: int, cost_of_each: int) -> Iterator[Indices]:
    rows = np.flatnonzero(used)
    sets = _combinations(len(rows), size)
    for part in chunks(np.arange(len(sets)), cost_of_each * size):
        yield rows[sets[part]]


@lru_cache(maxsize=4)
def _combinations(count: int, size: int) -> Indices:
    flat = np.fromiter(chain.from_iterable(combinations(range(count), size)), np.intp)
    return flat.reshape(comb(count, size), size)
