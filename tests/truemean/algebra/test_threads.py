import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

from truemean.algebra.threads import suited_threads


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_callers_setting_comes_back_even_if_two_fits_end_out_of_order():
    first, second = (suited_threads(sparse.eye_array(n, format="csr")) for n in (3000, 10))
    with threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}
        with suited_threads(sparse.csr_array(np.ones((1, 3000)))):
            assert threads() == {2}
