"""Turns and scales each group's residuals, so that they are independent and of unit variance.

A host may have far more rows than the unknowns that they read. Only the combinations of them that
move a fit can do harm, so the others are dropped. That is quicker, and makes the bound no wider.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from truemean.algebra.matrices import dense
from truemean.arrays import Indices, Matrix, Sparse
from truemean.estimators.regression import BARELY_CHECKED, SINGULAR, Regression

_TALL = 32  # rows of one group; with fewer, to drop some would cost more than it saves


class Whitening(NamedTuple):
    """Combinations of the used rows of a fit, group after group.

    Attributes:
        members, sizes: For each of the `groups`, one of its rows, and its number of combinations.
        whitener: Takes a figure for each row of the fit to one for each combination.
        unchecked: The same, for those that no other group can see. The whitener has 0 for them.
    """

    groups: Indices
    members: Indices
    sizes: Indices
    whitener: Sparse
    unchecked: Sparse


class _Turn(NamedTuple):
    """For some groups of one shape: their rows, each combination's weights, and its variance."""

    groups: Indices
    rows: Indices
    weights: Matrix
    left: Matrix


def whitening(fit: Regression, groups: Indices) -> Whitening:
    """That of the groups that have used rows."""
    used = np.flatnonzero(fit.used)
    order = used[np.argsort(groups[used], kind="stable")]
    present, starts, heights = np.unique(groups[order], return_index=True, return_counts=True)
    turns, sizes = list(_turns(fit, order, starts, heights)), np.zeros_like(heights)
    for turn in turns:
        sizes[turn.groups] = turn.left.shape[1]
    firsts, parts = sizes.cumsum() - sizes, []
    for turn in turns:
        places = firsts[turn.groups, None] + np.arange(turn.left.shape[1])
        figures = turn.weights, turn.left[:, :, None], places[:, :, None], turn.rows[:, None]
        parts.append([each.ravel() for each in np.broadcast_arrays(*figures)])
    weights, left, i, j = map(np.concatenate, zip(*parts, strict=True))
    seen, shape = left > SINGULAR, (sizes.sum(), len(fit.used))
    whitener = sparse.csr_array((weights[seen] / np.sqrt(left[seen]), (i[seen], j[seen])), shape)
    unchecked = sparse.csr_array((weights[~seen], (i[~seen], j[~seen])), shape)
    return Whitening(
        present, order[starts], sizes, whitener, unchecked[np.diff(unchecked.indptr) > 0]
    )


def _turns(fit: Regression, order: Indices, starts: Indices, heights: Indices) -> Iterator[_Turn]:
    for height in np.unique(heights).tolist():
        groups = np.flatnonzero(heights == height)
        rows = order[starts[groups, None] + np.arange(height)]
        if height == 1:
            yield _Turn(groups, rows, np.ones((len(rows), 1, 1)), 1 - fit.leverage[rows])
        elif height < _TALL:
            yield _whole(fit, groups, rows)
        else:
            for k in range(len(groups)):
                yield _reduced(fit, groups[k : k + 1], rows[k : k + 1])


def _whole(fit: Regression, groups: Indices, rows: Indices) -> _Turn:
    every, height = fit.system.rows, rows.shape[1]
    hats, exact = np.empty((len(rows), height, height)), np.ones(len(rows), dtype=bool)
    if fit.system.plan:
        first, second = every[rows.repeat(height)], every[np.tile(rows, height).ravel()]
        hats = fit.inverse.forms(first, second).reshape(hats.shape)
        exact = np.linalg.eigvalsh(hats)[:, -1] > 1 - BARELY_CHECKED
    for k in np.flatnonzero(exact):
        hats[k] = fit.hat(rows[k])
    left, axes = np.linalg.eigh(np.eye(height) - hats)
    return _Turn(groups, rows, axes.mT, left)


def _reduced(fit: Regression, group: Indices, rows: Indices) -> _Turn:
    """For one group, within the span of the columns that it has entries in."""
    own = fit.system.rows[rows[0]]
    read = np.flatnonzero(abs(own).sum(axis=0))
    if 2 * len(read) > own.shape[0]:
        return _whole(fit, group, rows)
    # Two at least, since a group with one combination is taken for a lone row.
    columns = np.pad(dense(own[:, read]), ((0, 0), (0, max(2 - len(read), 0))))
    basis = np.linalg.qr(columns).Q
    readings = np.zeros((len(fit.used), basis.shape[1]))
    readings[rows[0]] = basis
    fitted = fit.system.rows @ fit.inverse.solve(own.T @ basis)
    residuals = (readings - fitted)[fit.used]
    left, axes = np.linalg.eigh(residuals.T @ residuals)
    return _Turn(group, rows, (basis @ axes).T[None], left[None])
