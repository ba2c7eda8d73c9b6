"""Rows that can lie together, as those of one host can. `groups` has a number for each row."""

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Sparse
from truemean.certificate.frame import parallel_rows


def renumbered(groups: Indices) -> Indices:
    """The same groups, numbered from 0 with no gaps."""
    return np.unique(groups, return_inverse=True)[1]


def any_shared(groups: Indices) -> bool:
    """Whether some group has more than one row."""
    return len(np.unique(groups)) < len(groups)


def membership(groups: Indices, count: int = 0) -> Sparse:
    """A row for each group number, and `count` at least, with a 1 for each of its members."""
    rows = np.arange(len(groups))
    shape = max(count, groups.max(initial=-1) + 1), len(groups)
    return sparse.csr_array((np.ones(len(rows)), (groups, rows)), shape=shape)


def by_group(matrix: Sparse, groups: Indices, count: int = 0) -> Sparse:
    """Whether any row of each group has an entry in each column."""
    return sparse.csr_array(membership(groups, count) @ (matrix != 0) > 0)


def distinct_rows(matrix: Sparse, groups: Indices) -> Indices:
    """The rows that are neither zero nor a multiple of an earlier one in their group."""
    owners = np.repeat(groups, np.diff(matrix.indptr))
    columns = renumbered(owners * matrix.shape[1] + matrix.indices)
    return parallel_rows(sparse.csr_array((matrix.data, columns, matrix.indptr)))[0]
