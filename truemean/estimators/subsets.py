"""Try every set of m sensors or hosts as the liars, all from one factorisation.

With R = I − A(AᵀA)⁻¹Aᵀ, leaving out the rows S turns any linear function F of the readings into
F − F_S·R_SS⁻¹·R_S. That serves both the residuals (F = R) and the targets (F = their gains).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, combinations
from math import comb

import numpy as np

from truemean.algebra.matrices import chunks
from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.estimators.agreement import SLACK
from truemean.estimators.evidence import Evidence
from truemean.estimators.regression import SINGULAR, Regression, System

_MOST_WORK = 2e7  # array elements, which take about half a second
_MOST_ROWS = 1200


@dataclass(frozen=True, eq=False)
class Finding:
    """A value and an interval for each target; infinite or NaN if nothing bounds it.

    Attributes:
        always: The rows that are in every set that passes.
        best: Those of the set that leaves the least χ².
    """

    value: Vector
    low: Vector
    high: Vector
    always: Mask
    best: Mask


def affordable(system: System, groups: Indices, liars: int) -> bool:
    """Whether every set of so many groups can be tried, given those of the rows in question."""
    sizes = np.bincount(groups, minlength=1)
    height, wanted, width = len(system.scale), system.targets.shape[0], liars * int(sizes.max())
    each = (height + wanted + 50) * max(width, 1) * (1 + width // 16)
    work = comb(int(np.count_nonzero(sizes)), liars) * each
    return system.small and height <= _MOST_ROWS and work <= _MOST_WORK


def try_all(evidence: Evidence, fit: Regression, groups: Indices, liars: int) -> Finding | None:
    """Unite the intervals of each set that leaves the rest in agreement; None if no set does.

    The value is the average of those sets' fits, each weighted by its likelihood exp(−χ²/2).
    A set that only just passes is enough to spare a sensor, but widens the intervals only if no
    set is more plausible.
    """
    # Each array gets one more row, of nothing, which fills up the sets of smaller hosts.
    system, used = fit.system, np.append(fit.used, False)
    rows = np.vstack((system.rows, np.zeros(system.rows.shape[1]))) * used[:, None]
    pulls = fit.inverse.pulls(rows)
    projector, gains = np.diag(used * 1.0) - rows @ pulls, system.targets @ pulls
    figures = np.array([evidence.strict, evidence.margin, evidence.offset]) / system.scale
    strict, margin, offset, start = np.zeros((4, len(used)))
    strict[used], margin[used], offset[used] = figures[:, fit.used]
    start[used] = fit.residual[fit.used]
    residuals = _Functions(projector, projector, strict, offset)
    targets = _Functions(gains, projector, margin, offset)

    speakers = len(np.unique(groups[fit.used]))
    always = np.full(len(used), speakers > liars)  # else all are in the one set there is
    average, passed, plausible = _Average(), _Hull(), _Hull()
    for sets in _all_sets(fit.used, groups, min(liars, speakers), len(used) + len(gains)):
        left_out = _LeftOut(projector, start, sets)
        shift, noise, bias = residuals.after(left_out)
        rest = left_out.blank(start + shift)
        strain = np.max((np.abs(rest) - bias) / (noise + SLACK), axis=1)
        if (passing := strain <= 1).any():
            left_out = _LeftOut(projector, start, sets[passing])
            always &= np.bincount(left_out.sets.ravel(), minlength=len(used)) == passing.sum()
            shift, noise, bias = targets.after(left_out)
            width = np.where(left_out.loses(gains), np.inf, noise + bias)
            average.add(shift, np.sum(rest[passing] ** 2, axis=1), left_out.sets)
            passed.add(shift, width)
            likely = strain[passing] <= evidence.plausible
            plausible.add(shift[likely], width[likely])
    if passed.empty:
        return None
    hull, origin = passed if plausible.empty else plausible, fit.values
    best = np.isin(np.arange(len(groups)), average.likeliest)
    return Finding(origin + average.value, origin + hull.low, origin + hull.high, always[:-1], best)


class _LeftOut:
    """Some sets of rows, a set in each row of `sets`.

    Attributes:
        lies: For each row of each set, its distance from what the other rows imply.
    """

    def __init__(self, projector: Matrix, residual: Vector, sets: Indices) -> None:
        self.sets = sets
        sizes, self._axes = np.linalg.eigh(self.square(projector))
        self._unchecked = sizes < SINGULAR  # the other rows cannot see along these axes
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
        self.likeliest: Indices = np.empty(0, np.intp)

    def add(self, fits: Matrix, misfits: Vector, sets: Indices) -> None:
        if misfits.min() < self._least:
            self.likeliest = sets[misfits.argmin()]
        least = min(self._least, misfits.min())
        kept, weights = np.exp((least - self._least) / 2), np.exp((least - misfits) / 2)
        self._sum = kept * self._sum + weights @ fits
        self._weight, self._least = kept * self._weight + weights.sum(), least

    @property
    def value(self) -> Vector:
        return np.asarray(self._sum / self._weight)


def _all_sets(used: Mask, groups: Indices, size: int, cost_of_each: int) -> Iterator[Indices]:
    """The rows of every set of so many groups, filled up with the row after the last."""
    rows = np.flatnonzero(used)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    _, starts, owner = np.unique(groups[rows], return_index=True, return_inverse=True)
    places = np.arange(len(rows)) - starts[owner]
    members = np.full((len(starts), places.max(initial=0) + 1), len(used))
    members[owner, places] = rows
    sets = _combinations(len(members), size)
    for part in chunks(np.arange(len(sets)), cost_of_each * size * members.shape[1]):
        yield members[sets[part]].reshape(len(part), -1)


@lru_cache(maxsize=4)
def _combinations(count: int, size: int) -> Indices:
    flat = np.fromiter(chain.from_iterable(combinations(range(count), size)), np.intp)
    return flat.reshape(comb(count, size), size)
