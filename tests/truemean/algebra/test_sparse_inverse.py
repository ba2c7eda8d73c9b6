"""The sparse inverse, against the SVD."""

import numpy as np
import pytest
from scipy import linalg, sparse

from tests.support import grids
from truemean.algebra import elimination
from truemean.algebra.elimination import plan_for
from truemean.algebra.inverse import blind_to
from truemean.algebra.matrices import scale_columns
from truemean.algebra.sparse_inverse import SparseInverse, sparse_plan
from truemean.certificate.frame import column_units

pytestmark = pytest.mark.filterwarnings("error")


def inverted(matrix):
    rows = scale_columns(matrix, column_units(matrix))
    return rows, SparseInverse(rows, plan_for(abs(rows).T @ abs(rows)))


def truth(rows, targets):
    """The rank, which targets are determined, and their variances."""
    _, sizes, right = linalg.svd(rows.toarray())
    rank = np.count_nonzero(sizes > 1e-9)
    determined = np.abs(targets @ right[rank:].T).max(axis=1, initial=0) < 1e-8
    return rank, determined, np.sum((targets @ right[:rank].T / sizes[:rank]) ** 2, axis=1)


@pytest.mark.parametrize("block", [1, 5, 48])
@pytest.mark.parametrize("seed", range(12))
def test_any_share_of_a_grids_meters_gives_the_rank_and_variances_of_the_svd(
    seed, block, monkeypatch
):
    monkeypatch.setattr(elimination, "_BLOCK", block)
    monkeypatch.setattr(elimination, "_plan", elimination._plan.__wrapped__)
    rng = np.random.default_rng(seed)
    whole = grids.mesh(15, rng if seed % 2 else None)
    rows, inverse = inverted(whole[rng.random(whole.shape[0]) < (0.1, 0.2, 0.35, 1)[seed % 4]])
    far_apart = sparse.random_array((230, 224), density=0.01, rng=rng, format="csr")
    for targets in sparse.eye_array(224, format="csr"), whole, far_apart, rows[:9]:
        rank, determined, variances = truth(rows, targets)
        assert inverse.rank == rank
        assert np.array_equal(blind_to(targets, inverse.null), determined)
        found = inverse.forms(targets)
        np.testing.assert_allclose(found[determined], variances[determined], 1e-7)
    for sides in 1, 40:
        readings = rows @ rng.normal(size=(224, sides))
        np.testing.assert_allclose(rows @ inverse.solve(rows.T @ readings), readings, atol=1e-7)


@pytest.mark.parametrize("ratio", [0.5, 2])
def test_a_lost_direction_that_no_pivot_shows_is_found(ratio):
    """Along each chain, the direction that no row sees halves from one unknown to the next."""
    chain = sparse.diags_array([1.0, -ratio], offsets=[0, 1], shape=(79, 80))
    rows, inverse = inverted(sparse.block_diag([chain] * 12, format="csr"))
    assert inverse.rank == 12 * 79
    np.testing.assert_allclose(inverse.forms(rows), 1, 1e-8)


def test_a_badly_conditioned_chain_keeps_its_digits():
    bends = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(600, 600), format="csr")
    rows, inverse = inverted(bends)
    rank, _, variances = truth(rows, unknowns := sparse.eye_array(600, format="csr"))
    assert inverse.rank == rank == 600
    np.testing.assert_allclose(inverse.forms(unknowns), variances, 1e-7)
    np.testing.assert_allclose(inverse.forms(rows), 1, 1e-7)


def test_only_a_wide_matrix_whose_factors_stay_sparse_has_a_plan():
    mesh, rng = grids.mesh(30), np.random.default_rng(0)
    assert sparse_plan(mesh)
    assert sparse_plan(grids.pegase())
    assert not sparse_plan(grids.mesh(10))
    assert not sparse_plan(sparse.vstack((mesh, np.ones((1, 899))), format="csr"))
    assert not sparse_plan(sparse.random_array((4000, 1000), density=0.003, rng=rng, format="csr"))
