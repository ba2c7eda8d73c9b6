import numpy as np
import pytest
from scipy import sparse

from truemean.certificate import frame


@pytest.mark.parametrize("density", [0.02, 0.5])
def test_a_large_frame_has_the_leverage_of_a_small_one(monkeypatch, density):
    rng = np.random.default_rng(0)
    part = sparse.random_array((600, 120), density=density, rng=rng, format="csr")
    matrix = sparse.hstack((part[:, :5], part), format="csr")
    exact = frame.Frame(matrix)
    monkeypatch.setattr(frame, "_MOST_FOR_SVD", 0)
    quick = frame.Frame(matrix)
    assert quick.basis is None
    assert quick.rank == exact.rank == 120
    assert np.abs(quick.leverage - exact.leverage).max() <= quick.noise < 1e-8
