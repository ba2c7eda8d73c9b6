"""Hands requests from one problem's solver to the next, with no gap between them.

A request is answered wholly by the edition that it arrived at, which lasts until it is done.
"""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Self

from server_service.ledger import Ledger
from server_service.metrics import Metrics
from server_service.solver import Solver
from truemean.arrays import Vector


@dataclass
class Edition:
    """What answers for one problem. `truth` is only shown: no solver is given it."""

    solver: Solver
    truth: Vector | None
    closing: AsyncExitStack
    users: int = 1  # the requests under way, and one more while it is the present edition

    async def release(self) -> None:
        """The last user closes the solver."""
        self.users -= 1
        if not self.users:
            await self.closing.aclose()


class Editions:
    """Call `publish` before anything else. Leaving its block stops the solver."""

    def __init__(self, metrics: Metrics, algorithm1: bool) -> None:
        self._metrics, self._algorithm1 = metrics, algorithm1
        self._present: Edition | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._present:
            await self._present.closing.aclose()

    @asynccontextmanager
    async def use(self) -> AsyncIterator[Edition]:
        """The present edition, kept open for the length of the block."""
        edition = self._present
        assert edition
        edition.users += 1
        try:
            yield edition
        finally:
            await edition.release()

    def solver(self) -> Solver:
        """That of the problem being served."""
        assert self._present
        return self._present.solver

    async def publish(self, ledger: Ledger, truth: Vector | None) -> None:
        """Answer from this ledger from now on."""
        if old := self._present:
            if old.solver.ledger is ledger:
                old.truth = truth
                return
            await old.solver.rest()  # which saves the iterative estimators for the new one
        closing = AsyncExitStack()
        solver = await closing.enter_async_context(
            Solver.open(ledger, algorithm1=self._algorithm1, on_solve=self._metrics.solved)
        )
        self._present = Edition(solver, truth, closing)
        if old:
            await old.release()
