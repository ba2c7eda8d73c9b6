"""How far one sensor or host can move each target, in a network too large to try each on each.

A reading of the row b moves the fit by Z·b. Most of that is local: the move y that is best while
only b's own unknowns may change. The rest has the size ρ = ‖A·(Z·b − y)‖, which needs only b's
leverage. By Cauchy and Schwarz it moves no target, however far off, by more than ρ deviations.
The few rows whose ρ is large, such as those of a bridge, are followed exactly.
"""

import numpy as np
from scipy import sparse

from truemean.algebra.matrices import by_length, chunks, owners, refilled
from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.certificate.groups import membership
from truemean.estimators.regression import Regression

_FAR_REACHING = 0.4  # deviations: the most that is allowed everywhere for the sake of one group
_LONGEST = 64  # entries in a row that still has a local part
_ROUNDING = 1e-6  # of a leverage


def exposure(fit: Regression, rows: Sparse, groups: Indices, targets: Sparse) -> Vector:
    """For each target of unit variance, a bound on the largest ‖target·Z·Bᵀ‖ over the groups.

    Args:
        rows: The rows B of each group in turn, whose numbers go from 0 with no gaps.
    """
    used = fit.system.rows[fit.used]
    moves, explained = _local_moves(rows, sparse.csr_array(used.T @ used))
    rest = np.maximum(fit.variance(rows) * (1 + _ROUNDING) - explained, 0)
    far = np.sqrt(np.bincount(groups, rest))
    followed = far > _FAR_REACHING

    near = sparse.csr_array(membership(groups)[~followed] @ (moves @ targets.T).power(2))
    most = np.full(targets.shape[0], far[~followed].max(initial=0))
    np.maximum.at(most, near.indices, np.sqrt(near.data) + far[~followed][owners(near)])
    for part in chunks(np.flatnonzero(followed), 1000 * len(groups) // len(far)):
        own = np.flatnonzero(np.isin(groups, part))
        gains = targets @ fit.inverse.pulls(rows[own])
        squares = np.add.reduceat(gains**2, np.searchsorted(groups[own], part), axis=1)
        most = np.maximum(most, np.sqrt(squares.max(axis=1)))
    return most


def _local_moves(rows: Sparse, gram: Sparse) -> tuple[Sparse, Vector]:
    """Each row's y, and how much of its leverage that explains: 2·b·y − ‖A·y‖²."""
    moves, explained = np.zeros(rows.nnz), np.zeros(rows.shape[0])
    gram.sort_indices()
    for some, places in by_length(rows):
        if (length := places.shape[1]) > _LONGEST:
            continue
        entries, columns = rows.data[places], rows.indices[places]
        pairs = columns.repeat(length), np.tile(columns, length).ravel()
        blocks: Matrix = gram[pairs].reshape(-1, length, length)
        # Any y gives a true bound, so a ridge may keep a singular block solvable.
        ridge = 1e-9 * np.eye(length)
        moves[places] = y = np.linalg.solve(blocks + ridge, entries[:, :, None])[:, :, 0]
        explained[some] = np.vecdot(2 * entries - np.matvec(blocks, y), y)
    return refilled(rows, moves), explained
