"""Keeps linear algebra to one thread where more would be slower.

NumPy and SciPy each bring a pool of threads, which spin after a call. Work that goes to and fro
between them then fights itself for the cores: on two, a fit of 1,000 unknowns takes half as long
again.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from truemean.algebra.sparse_inverse import sparse_plan
from truemean.arrays import Sparse

_MOST_UNKNOWNS = 2_000  # beyond, one dense factorisation is long enough to gain by threads

_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds
# The limit is the whole process's, so the first to enter sets it and the last to leave lifts it.
_lock, _limit, _users = threading.Lock(), ExitStack(), list[None]()


@contextmanager
def suited_threads(design: Sparse) -> Iterator[None]:
    """For work on this matrix."""
    if design.shape[1] > _MOST_UNKNOWNS and not sparse_plan(design):
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_pools().limit(limits=1, user_api="blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limit.close()
