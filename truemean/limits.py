"""How large a problem may be."""

from collections.abc import Iterator
from contextlib import contextmanager

from truemean.errors import InputError
from truemean.problem import Problem

# An estimate needs a few dense matrices of d × d, however sparse the problem: 1.8 GB each, here.
MAX_UNKNOWNS = 15_000


def require_size(problem: Problem) -> None:
    """Refuse a problem that is beyond the limit, before any work is done on it."""
    rows, unknowns = problem.design.shape
    if unknowns > MAX_UNKNOWNS:
        turned = " Should its rows be its columns?" if rows * 10 < unknowns else ""
        raise InputError(
            f"The matrix has {unknowns:,} unknowns, and the limit is {MAX_UNKNOWNS:,}.{turned}"
        )


@contextmanager
def within_memory(problem: Problem) -> Iterator[None]:
    """As `require_size`, and refuse too if the block needs more memory than this machine gives."""
    require_size(problem)
    try:
        yield
    except MemoryError:
        rows, unknowns = problem.design.shape
        raise InputError(
            f"The memory ran out, with {rows:,} sensors and {unknowns:,} unknowns. "
            f"An estimate needs several matrices of {8 * unknowns**2 / 1e9:.2g} GB each."
        ) from None
