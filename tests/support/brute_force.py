"""The certificate's definitions, applied naively, and small matrices to try them on."""

from itertools import combinations, product

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog


def small_matrix(rng, most_rows=12, most_columns=5):
    """Small whole numbers, so that ties, twins, zero rows and lost rank all come up often."""
    height, width = rng.integers(2, most_rows + 1), rng.integers(1, most_columns + 1)
    entries = rng.choice([[1], [-1, 1], [-2, -1, 1, 3]][rng.integers(3)], (height, width))
    return entries * (rng.random((height, width)) < rng.uniform(0.3, 1)).astype(float)


def protected(matrix, liars, targets):
    """Whether each target stays in the row space after any 2m rows are removed."""
    safe = np.ones(len(targets), dtype=bool)
    for kept in combinations(range(len(matrix)), max(len(matrix) - 2 * liars, 0)):
        unseen = null_space(matrix[list(kept)], rcond=1e-10)
        safe &= np.abs(targets @ unseen).max(axis=1, initial=0) < 1e-8
    return safe


def signed_sums(matrix, liars):
    """sᵀA_S for each set S of m rows and signs s."""
    for rows in combinations(range(len(matrix)), liars):
        for signs in product((1, -1), repeat=liars - 1):
            yield np.array((1, *signs)) @ matrix[list(rows)]


def maximum(matrix, objective, half_of=None):
    """max objective·x subject to ‖Ax‖₁ ≤ 1, and to half_of·x ≥ 1/2 if that is given."""
    height, width = matrix.shape
    identity = np.eye(height)
    rows = [np.block([[matrix, -identity], [-matrix, -identity]]), [0] * width + [1] * height]
    limits = [0] * 2 * height + [1]
    if half_of is not None:
        rows.append(np.pad(-half_of, (0, height)))
        limits.append(-0.5)
    result = linprog(np.pad(-objective, (0, height)), np.vstack(rows), limits, bounds=(None, None))
    assert result.status == 0, result.message
    return -result.fun


def share(matrix, liars):
    """One LP for each set of rows and signs."""
    return max(maximum(matrix, objective) for objective in signed_sums(matrix, liars))


def corners(matrix):
    """The unit vectors at which d − 1 independent rows vanish."""
    for rows in combinations(range(len(matrix)), matrix.shape[1] - 1):
        unseen = null_space(matrix[list(rows)], rcond=1e-10)
        if unseen.shape[1] == 1:
            yield unseen[:, 0]


def share_and_eta(matrix, liars):
    """Both figures, from the corners."""
    sizes = -np.sort([-np.abs(matrix @ x) for x in corners(matrix)])
    lying, total = sizes[:, :liars].sum(axis=1), sizes.sum(axis=1)
    return (lying / total).max(), (total - 2 * lying).min() / len(matrix)
