"""The small sets of sensors that could cover for each other, which is all that a bound must try.

Let C be the residual projector I − H, turned and scaled so that each group's own block is I. Any
set S of m groups falls into clusters: parts that strong couplings hold together. By Gershgorin's
theorem, C_SS is at least the block diagonal of its clusters, each less a *charge* on its diagonal
for the weak couplings that this ignores. In a network C is local, so the clusters are few.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from truemean.algebra.matrices import chunks
from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.estimators.regression import SINGULAR, Regression, largest
from truemean.estimators.whitening import whitening

_DENSE_ROWS = 2500  # up to so many rows, all of C is worked out
# A coupling is strong from this size: weaker ones cost a cluster a fifth of its diagonal at most,
# for m = 3. With more rows, half is given up for the sake of having fewer clusters.
_STRONG, _STRONG_IF_LARGE = 0.1, 0.25
_LIGHT = 0.6  # there, a row whose leverage alone keeps its charge below this is not looked into
_LEAST_LEFT = 0.05  # of a cluster's least eigenvalue after its charge, or the bound is useless
_MOST_ENTRIES = 4e6  # in the clusters' blocks of C, which take about a second


class TooWeak(Exception):
    """Some clusters cannot bear their charges, and there are too many ways to extend them."""

    def __init__(self, groups: Indices) -> None:
        self.groups = groups


@dataclass(frozen=True, eq=False)
class Clusters:
    """Clusters of `size` groups and as many rows each: a cluster in each entry of the arrays.

    Attributes:
        root: W, with WᵀW the inverse of the cluster's charged block.
        blind: Rows that span what leaving the cluster out makes invisible; zero where nothing.
    """

    size: int
    rows: Indices
    root: Matrix
    blind: Matrix


class Couplings:
    """C for the used rows of a fit.

    Attributes:
        groups, whitener, unchecked: As in `Whitening`.
        owner: For each row of C, its group's place among the `groups`.
    """

    def __init__(self, fit: Regression, groups: Indices) -> None:
        self._fit = fit
        self.groups, self._members, self._sizes, self.whitener, self.unchecked = whitening(
            fit, groups
        )
        self._starts = self._sizes.cumsum() - self._sizes
        self.owner = np.repeat(np.arange(len(self.groups)), self._sizes)
        self.rows = self.whitener @ fit.system.rows

    def clusters(self, liars: int, linked: bool) -> list[Clusters]:
        """Enough that every set of so many groups is made of them, or lies in a set that is.

        Unless `linked`, no coupling counts as strong.
        """
        strong = _STRONG if len(self.owner) <= _DENSE_ROWS else _STRONG_IF_LARGE
        links, charges = self._links(liars, strong if linked else np.inf)
        sets, found, spent = np.arange(len(self.groups))[:, None], [], 0.0
        for size in range(1, liars + 1):
            spent += self._entries(len(sets), size)
            if spent > _MOST_ENTRIES and size > 1:
                raise TooWeak(self.groups[:0])
            weak = []
            for some, rows in self._by_width(sets):
                charge = charges[liars - size][some.ravel()].repeat(self._sizes[some.ravel()])
                block, charge = self._block(rows, size), charge.reshape(rows.shape)
                frail = self._frail(block, charge, size)
                weak.append(some[frail])
                found.append(_factored(size, rows[~frail], block[~frail], charge[~frail]))
            if size < liars:
                sets = self._grown(sets, np.concatenate(weak), links)
            if not len(sets):
                break
        return [each for each in found if len(each.rows)]

    @cached_property
    def _whole(self) -> Matrix | None:
        if len(self.owner) > _DENSE_ROWS:
            return None
        return np.asarray(self.rows @ self._fit.inverse.pulls(self.rows))

    def _links(self, liars: int, strong: float) -> tuple[Sparse, Matrix]:
        """The strong couplings, and each group's charge for 0 to m − 1 outside its cluster."""
        count = len(self.groups)
        charges, pairs = np.zeros((liars, count)), [np.empty((2, 0), np.intp)]
        light, odds = np.zeros(count, dtype=bool), np.ones(count)
        if liars > 1 and self._whole is None:
            light, odds = self._light(liars)
            charges[:, light] = np.arange(liars)[:, None] * odds[light]
        for part in chunks(np.flatnonzero(~light), count // 4) if liars > 1 else ():
            sizes = self._strengths(part)
            # |C_jk| splits between two rows in any ratio. A light one pays its odds, and no more.
            sizes *= np.where(light[:, None], sizes / odds[:, None], 1)
            sizes[part, np.arange(len(part))] = 0
            others, own = np.divmod(np.flatnonzero(sizes > strong), len(part))
            pairs.append(np.array([others, part[own]]))
            sizes[others, own] = 0
            charges[1:, part] = np.cumsum(largest(sizes, liars - 1), axis=0)
        ends = np.concatenate(pairs, axis=1)
        links = sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(count, count))
        return links + links.T, charges

    def _light(self, liars: int) -> tuple[Mask, Vector]:
        """|C_jk|² is at most the product of the two rows' odds, h/(1−h)."""
        leverage = np.clip(self._fit.leverage[self._members], 1e-12, 1 - 1e-12)
        odds = leverage / (1 - leverage)
        return (self._sizes == 1) & ((liars - 1) * odds <= _LIGHT), odds

    def _strengths(self, groups: Indices) -> Matrix:
        """The Frobenius norm of the block between every group (a row) and each of these."""
        places = self._places(groups)
        if self._whole is None:
            entries = self.rows @ np.ascontiguousarray(self._fit.inverse.pulls(self.rows[places]))
        else:
            entries = self._whole[:, places]
        if len(self.groups) == len(self.owner):
            return np.asarray(np.abs(entries, out=entries))
        sizes = self._sizes[groups]
        squares = np.add.reduceat(
            np.add.reduceat(entries**2, self._starts), sizes.cumsum() - sizes, 1
        )
        return np.asarray(np.sqrt(squares))

    def _places(self, groups: Indices) -> Indices:
        """The rows of C that these groups have, end to end."""
        sizes = self._sizes[groups]
        return np.asarray(
            np.arange(sizes.sum()) + np.repeat(self._starts[groups] - sizes.cumsum() + sizes, sizes)
        )

    def _by_width(self, sets: Indices) -> Iterator[tuple[Indices, Indices]]:
        """The sets with the same number of rows, and those rows."""
        widths = self._sizes[sets].sum(axis=1)
        for width in np.unique(widths):
            some = sets[widths == width]
            yield some, self._places(some.ravel()).reshape(-1, width)

    def _block(self, rows: Indices, size: int) -> Matrix:
        block = np.tile(np.eye(rows.shape[1]), (len(rows), 1, 1))
        if size > 1:
            i, j = np.triu_indices(rows.shape[1], 1)
            owner = self.owner
            hats = self._hats(rows[:, i].ravel(), rows[:, j].ravel()).reshape(len(rows), -1)
            block[:, i, j] = block[:, j, i] = -hats * (owner[rows[:, i]] != owner[rows[:, j]])
        return block

    def _hats(self, first: Indices, second: Indices) -> Vector:
        if self._whole is not None:
            return self._whole[first, second]
        pairs, back = np.unique(first * len(self.owner) + second, return_inverse=True)
        first, second = np.divmod(pairs, len(self.owner))
        hats = np.empty(len(pairs))
        for part in chunks(np.arange(len(pairs)), 1 if self._fit.system.plan else self._fit.rank):
            hats[part] = self._fit.inverse.forms(self.rows[first[part]], self.rows[second[part]])
        return hats[back]

    def _frail(self, block: Matrix, charge: Matrix, size: int) -> Mask:
        """Which clusters are better extended by every other group than charged."""
        heaviest = charge.max(axis=1)
        if not heaviest.any():
            return np.zeros(len(block), dtype=bool)
        least = np.linalg.eigvalsh(block)[:, 0]
        frail = (heaviest > 0) & (least < 2 * heaviest)  # the charge would take over half
        if 4 * self._entries(frail.sum() * len(self.groups), size + 1) > _MOST_ENTRIES or size == 1:
            frail &= least - heaviest < _LEAST_LEFT
        return np.asarray(frail)

    def _grown(self, sets: Indices, weak: Indices, links: Sparse) -> Indices:
        count, size = len(self.groups), sets.shape[1]
        if len(weak) and (size == 1 or self._entries(len(weak) * count, size + 1) > _MOST_ENTRIES):
            raise TooWeak(self.groups[np.unique(weak)])
        if self._entries(np.diff(links.indptr)[sets].sum(), 1) > 2 * _MOST_ENTRIES:
            raise TooWeak(self.groups[:0])
        starts = np.arange(0, sets.size + 1, size)
        members = sparse.csr_array((np.ones(sets.size), sets.ravel(), starts), (len(sets), count))
        parent, extra = (members @ links).nonzero()
        linked = np.column_stack((sets[parent], extra))
        anyhow = np.column_stack((weak.repeat(count, axis=0), np.tile(np.arange(count), len(weak))))
        grown = np.sort(np.vstack((linked, anyhow)), axis=1)
        grown = grown[np.diff(grown, axis=1).all(axis=1)]
        grown = grown[np.lexsort(grown.T)]
        return np.asarray(grown[np.diff(grown, axis=0, prepend=-1).any(axis=1)])

    def _entries(self, sets: int, size: int) -> float:
        return float(sets * (size * self._sizes.mean()) ** 2)


def _factored(size: int, rows: Indices, block: Matrix, charge: Matrix) -> Clusters:
    diagonal = np.arange(rows.shape[1])
    block[:, diagonal, diagonal] -= charge
    values, axes = np.linalg.eigh(block)
    seen = values > SINGULAR
    root = axes.mT / np.sqrt(np.where(seen, values, np.inf))[:, :, None]
    return Clusters(size, rows, root, axes.mT * ~seen[:, :, None])
