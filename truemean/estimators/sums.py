"""Sums over all rows for each target, where the gains g are too many to work out.

Both sums, Σ v·g² and Σ v·|g|, grow with each term v. So the sums for one set of terms bound those
for any other: take a multiple that covers all but a few terms, and add those few exactly. A sample
of the targets shows when that has become too loose, and the sums are then worked out afresh.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from truemean.algebra.matrices import scale_rows
from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.estimators.regression import Regression

_FEW = 32  # rows, which together cost about half of a factorisation
_MANY = 200  # rows, which cost more than one
_WORTH = 1.1  # a row is added exactly only if it would raise the multiple by more
_SAMPLE = 16  # targets
_KEPT = 3  # sets of terms, since errors, margins and accusations are asked for in turn
_ALIKE = 1.2  # from the least to the largest, of multiples that one can stand for
_NUDGE = 0.02  # of a row's weight; the sums come out too large by this share at most
_ROUNDING = 1e-6  # of a variance, in the difference of two


class Sample:
    """The exact gains of a few targets, spread evenly over those that are determined."""

    def __init__(self, fit: Regression, targets: Sparse) -> None:
        known = np.flatnonzero(fit.determines(targets) & (np.diff(targets.indptr) > 0))
        self.chosen: Indices = known[:: len(known) // _SAMPLE + 1]
        parts = [gains for _, gains in fit.gains(targets[self.chosen])]
        self.gains: Matrix = np.hstack([np.empty((len(fit.used), 0)), *parts])


class _Sums(ABC):
    """For targets of unit variance. The terms of rows that the fit does not use must be 0."""

    _UNCAPPED = 1.0  # times all but a few terms: the largest that are worked out with the rest

    def __init__(self, fit: Regression, targets: Sparse, sample: Sample) -> None:
        self._fit, self._targets, self._sample = fit, targets, sample
        self._known: list[tuple[Vector, Vector]] = []

    def __call__(self, terms: Vector) -> Vector:
        """An upper bound for each target, which is close on those of the sample."""
        capped = np.minimum(terms, _level(terms))
        options = [(capped, self._plainly(capped))]
        options += [_covering(terms, *known) for known in self._known]
        chosen = self._sample.chosen
        covered, sums = min(options, key=lambda option: option[1][chosen].sum())
        if not self._close(sums[chosen], np.minimum(terms, covered) @ self._sampled):
            covered = np.minimum(terms, capped.max() * self._UNCAPPED)
            sums = self._afresh(covered)
            self._known = [*self._known, (covered, sums)][-_KEPT:]
        return sums + self._exactly(np.maximum(terms - covered, 0))

    @cached_property
    def _sampled(self) -> Matrix:
        return self._sizes(self._sample.gains)

    def _exactly(self, terms: Vector) -> Vector:
        """By the rows that have a term or by the targets, whichever are fewer."""
        fit, rows = self._fit, np.flatnonzero(terms)
        sums = np.zeros(self._targets.shape[0])
        if len(rows) < len(sums):
            for part, gains in fit.effects(fit.system.rows[rows], self._targets):
                sums += self._sizes(gains) @ terms[rows[part]]
        else:
            for part, gains in fit.gains(self._targets):
                sums[part] = terms @ self._sizes(gains)
        return sums

    @abstractmethod
    def _afresh(self, terms: Vector) -> Vector:
        """The sums, or a close bound."""

    @abstractmethod
    def _sizes(self, gains: Matrix) -> Matrix:
        """What each term is multiplied by."""

    @abstractmethod
    def _plainly(self, terms: Vector) -> Vector:
        """A bound from Σ g² = 1 alone."""

    @abstractmethod
    def _close(self, bounds: Vector, exact: Vector) -> bool:
        """Whether these bounds will do."""


class Variances(_Sums):
    """Σ v·g²."""

    _UNCAPPED = 30.0  # which costs nothing more, but for digits

    def estimate(self, terms: Vector) -> Vector:
        """A multiple of the latest sums, if these terms are much like theirs; else the bound."""
        chosen = self._sample.chosen
        if self._known and len(chosen):
            known, sums = self._known[-1]
            multiples = terms @ self._sampled / sums[chosen]
            if multiples.max() <= _ALIKE * multiples.min() and _alike(terms, known):
                return np.asarray(np.median(multiples) * sums)
        return self(terms)

    def _sizes(self, gains: Matrix) -> Matrix:
        return gains**2

    def _plainly(self, terms: Vector) -> Vector:
        return np.full(self._targets.shape[0], terms.max())

    def _close(self, bounds: Vector, exact: Vector) -> bool:
        return bool(np.all(bounds <= 1.2**2 * exact))

    def _afresh(self, terms: Vector) -> Vector:
        return _slopes(self._fit, self._targets, terms)


class Biases(_Sums):
    """Σ v·|g|."""

    def _sizes(self, gains: Matrix) -> Matrix:
        return np.abs(gains)

    def _afresh(self, terms: Vector) -> Vector:
        """Offsets that only some rows have are mostly passing ones, so a rougher bound will do:
        (Σ v·|g|)² is at most Σ v times Σ v·g², which takes one factorisation."""
        if _MANY < np.count_nonzero(terms) < self._targets.shape[0]:
            sums: Vector = np.sqrt(terms.sum() * _slopes(self._fit, self._targets, terms))
            if np.all(sums[self._sample.chosen] <= 3 * terms @ self._sampled + 1):
                return sums
        return self._exactly(terms)

    def _plainly(self, terms: Vector) -> Vector:
        return np.full(self._targets.shape[0], np.linalg.norm(terms))

    def _close(self, bounds: Vector, exact: Vector) -> bool:
        # Afresh is slow here. An interval reaches five deviations or more, so one is little.
        return bool(np.all(bounds <= 1.5 * exact + 1))


def _slopes(fit: Regression, targets: Sparse, terms: Vector) -> Vector:
    """A close bound on Σ v·g². Take a share t·v off each row's weight. A target's variance is
    convex in t, and the sum is its slope at 0, so one factorisation serves every target."""
    largest = terms.max()
    weights = fit.used * (1 - _NUDGE * terms / largest)
    lighter = fit.system.invert(scale_rows(fit.system.rows, np.sqrt(weights)))
    if lighter.rank != fit.rank:  # a direction was only just seen
        return np.full(targets.shape[0], largest)
    slopes = (np.maximum(lighter.forms(targets) - 1, 0) + _ROUNDING) / _NUDGE
    return np.asarray(largest * np.minimum(slopes, 1))


def _covering(terms: Vector, known: Vector, sums: Vector) -> tuple[Vector, Vector]:
    """The least multiple of the known terms that covers all but a few of these, and its sums."""
    ratios = np.divide(terms, known, out=np.where(terms > 0, np.inf, 0), where=known > 0)
    if np.isinf(multiple := _level(ratios)):
        return terms, np.full(len(sums), np.inf)
    return multiple * known, multiple * sums


def _alike(terms: Vector, known: Vector) -> bool:
    """Whether every term is within a factor of 3 of one multiple of the known ones."""
    ratios = terms[known > 0] / known[known > 0]
    return bool(ratios.max() <= 9 * ratios.min())


def _level(values: Vector) -> float:
    """The largest value, but for a few that stand out."""
    rest = max(len(values) - _FEW - 1, 0)
    top = np.sort(values)[rest:]  # a partition is slow where most are equal
    return float(top[top <= top[0] * _WORTH].max())
