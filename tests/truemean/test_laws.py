"""Many laws are solved by substitution, with the result of the dense method."""

import numpy as np
import pytest
from scipy import sparse

from tests.support import grids
from truemean import InputError, laws


def balances(side, share, rng):
    """The injections of some buses; then the sums of some of those, which say nothing new."""
    own = grids.mesh(side, rng)[-(side**2) :][rng.random(side**2) < share]
    return sparse.vstack((own, own[:20] + own[1:21]), format="csr")


@pytest.mark.parametrize("share", [0.4, 0.9])
def test_the_solutions_are_all_that_obey_the_laws(share):
    rng = np.random.default_rng(0)
    rows = balances(28, share, rng)
    values = rows @ rng.normal(size=rows.shape[1])
    found = laws.solve(rows, values)
    np.testing.assert_allclose(rows @ found.origin, values, atol=1e-9)
    assert abs(rows @ found.freedom).max() < 1e-8
    free = rows.shape[1] - np.linalg.matrix_rank(rows.toarray())
    assert np.linalg.matrix_rank(found.freedom.toarray()) == found.freedom.shape[1] == free

    values[-1] += 1e-3
    with pytest.raises(InputError, match="contradict"):
        laws.solve(rows, values)


def test_the_laws_of_a_large_grid_leave_it_sparse():
    rows = balances(100, 0.3, np.random.default_rng(0))
    assert laws.solve(rows, np.zeros(rows.shape[0])).freedom.nnz < 5 * rows.shape[1]
