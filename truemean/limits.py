"""How large a problem may be."""

from collections.abc import Iterator
from contextlib import contextmanager

from truemean.algebra.sparse_inverse import sparse_plan
from truemean.errors import InputError
from truemean.problem import Problem

MAX_UNKNOWNS = 50_000
# Unless the matrix is that of a network, an estimate needs a few matrices of d × d: 1.8 GB each.
MAX_DENSE_UNKNOWNS = 15_000
_MOST_WORK = 1e11  # multiplications to factor a network, which take about half a minute


def require_size(problem: Problem) -> None:
    """Refuse a problem that is beyond the limit, before its memory is spent."""
    rows, unknowns = problem.design.shape
    if unknowns <= MAX_DENSE_UNKNOWNS:
        return
    limit = f"{MAX_UNKNOWNS:,}"
    if unknowns <= MAX_UNKNOWNS:
        plan = sparse_plan(problem.lawful.restrict(problem.design))
        if plan and plan.work <= _MOST_WORK:
            return
        limit = f"{MAX_DENSE_UNKNOWNS:,}, or {limit} if each sensor reads a few neighbouring ones"
    turned = " Should its rows be its columns?" if rows * 10 < unknowns else ""
    raise InputError(f"The matrix has {unknowns:,} unknowns, and the limit is {limit}.{turned}")


@contextmanager
def within_memory(problem: Problem) -> Iterator[None]:
    """As `require_size`, and refuse too if the block needs more memory than this machine gives."""
    require_size(problem)
    try:
        yield
    except MemoryError:
        rows, unknowns = problem.design.shape
        raise InputError(
            f"The memory ran out, with {rows:,} sensors and {unknowns:,} unknowns."
        ) from None
