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


def protected(matrix, liars, targets, groups=None, laws=()):
    """Whether each target stays in the row space after the rows of any 2m groups are removed."""
    groups = np.arange(len(matrix)) if groups is None else groups
    safe, names = np.ones(len(targets), dtype=bool), np.unique(groups)
    for kept in combinations(names, max(len(names) - 2 * liars, 0)):
        unseen = null_space(np.vstack((matrix[np.isin(groups, kept)], *laws)), rcond=1e-10)
        safe &= np.abs(targets @ unseen).max(axis=1, initial=0) < 1e-8
    return safe


def signed_sums(matrix, liars):
    """sᵀA_S for each set S of m rows and signs s."""
    for rows in combinations(range(len(matrix)), liars):
        for signs in product((1, -1), repeat=liars - 1):
            yield np.array((1, *signs)) @ matrix[list(rows)]


def _minimise(matrix, on_x, on_sizes, *, total=None, fixed=None):
    """min on_x·x + on_sizes·‖Ax‖₁, perhaps with ‖Ax‖₁ ≤ total, or with fixed·x = 1."""
    height, width = matrix.shape
    identity = np.eye(height)
    rows, limits = np.block([[matrix, -identity], [-matrix, -identity]]), [0] * 2 * height
    if total is not None:
        rows, limits = np.vstack((rows, [0] * width + [1] * height)), [*limits, total]
    equal = {} if fixed is None else {"A_eq": [np.pad(fixed, (0, height))], "b_eq": [1]}
    costs = np.pad(on_x, (0, height), constant_values=on_sizes)
    result = linprog(costs, rows, limits, bounds=(None, None), options={"presolve": False}, **equal)
    assert result.status in (0, 3), result.message
    return result.fun if result.success else -np.inf


def share(matrix, liars):
    """One LP for each set of rows and signs."""
    return max(-_minimise(matrix, -lie, 0, total=1) for lie in signed_sums(matrix, liars))


def partially_recoverable(matrix, liars, alpha):
    """The paper's (A2′): wherever a component of α is 1, the honest rows outweigh the others."""
    return all(
        _minimise(matrix, -2 * sign * lie, 1, fixed=component) > 1e-7
        for lie in signed_sums(matrix, liars)
        for sign in (1, -1)
        for component in alpha
    )


def corners(matrix):
    """The unit vectors at which d − 1 independent rows vanish."""
    for rows in combinations(range(len(matrix)), matrix.shape[1] - 1):
        unseen = null_space(matrix[list(rows)], rcond=1e-10)
        if unseen.shape[1] == 1:
            yield unseen[:, 0]


def group_share(matrix, liars, groups):
    """The share of m groups, from the corners."""
    sizes = -np.sort([-np.bincount(groups, np.abs(matrix @ x)) for x in corners(matrix)])
    return (sizes[:, :liars].sum(axis=1) / sizes.sum(axis=1)).max()


def share_and_eta(matrix, liars):
    """Both figures, from the corners."""
    sizes = -np.sort([-np.abs(matrix @ x) for x in corners(matrix)])
    lying, total = sizes[:, :liars].sum(axis=1), sizes.sum(axis=1)
    return (lying / total).max(), (total - 2 * lying).min() / len(matrix)
