"""Keeps linear algebra to one thread where more would be slower.

NumPy and SciPy each bring a pool of threads, which spin after a call. Work that goes to and fro
between them then fights itself for the cores: on two, a fit of 1,000 unknowns takes half as long
again.
"""

import threading
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

from truemean.algebra.sparse_inverse import sparse_plan
from truemean.arrays import Sparse

_MOST_UNKNOWNS = 2_000  # beyond, one dense factorisation is long enough to gain by threads

_pools = cache(ThreadpoolController)  # finding the libraries takes milliseconds


class _OneThread:
    """The limit is the process's own, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._limit, self._users = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_pools().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_one_thread = _OneThread()


def suited_threads(design: Sparse) -> AbstractContextManager[None]:
    """For work on this matrix."""
    gains_by_threads = design.shape[1] > _MOST_UNKNOWNS and not sparse_plan(design)
    return nullcontext() if gains_by_threads else _one_thread
