"""Answers HTTP requests for one problem after another, with no gap between them.

An edition is all that is built on one problem: its solver, and the app whose routes ask it. A
request is answered wholly by the edition that it arrived at.
"""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from starlette.types import ASGIApp, Receive, Scope, Send

from server_service.ledger import Ledger
from server_service.metrics import Metrics
from server_service.solver import Solver
from truemean.arrays import Vector

AppMaker: TypeAlias = Callable[[Solver, Vector | None], ASGIApp]

# For a new solver to judge the latest window. The old one's answers age meanwhile.
_WARMING_SECONDS = 0.4


@dataclass
class _Edition:
    solver: Solver
    truth: Vector | None
    app: ASGIApp
    closing: AsyncExitStack
    users: int = 1  # the requests under way, and one more while it is the present edition

    async def release(self) -> None:
        self.users -= 1
        if not self.users:
            await self.closing.aclose()


class Editions:
    """An ASGI app, once `publish` has been called. Leaving its block stops the solver."""

    def __init__(self, make_app: AppMaker, metrics: Metrics, algorithm1: bool) -> None:
        self._make_app, self._metrics, self._algorithm1 = make_app, metrics, algorithm1
        self._present: _Edition | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._present:
            await self._present.closing.aclose()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        edition = self._present
        assert edition
        edition.users += 1
        try:
            await edition.app(scope, receive, send)
        finally:
            await edition.release()

    def solver(self) -> Solver:
        """That of the problem being served."""
        assert self._present
        return self._present.solver

    async def publish(self, ledger: Ledger, truth: Vector | None) -> None:
        """Answer from this ledger from now on. `truth` is only shown: no solver is given it."""
        if old := self._present:
            if old.solver.ledger is ledger and np.array_equal(old.truth, truth):  # type: ignore[arg-type]
                return
            await old.solver.rest()  # which saves the iterative estimators for the new one
        async with AsyncExitStack() as stack:
            solver = await stack.enter_async_context(
                Solver.open(ledger, algorithm1=self._algorithm1, on_solve=self._metrics.solved)
            )
            app = await asyncio.to_thread(self._make_app, solver, truth)
            if old:
                with suppress(TimeoutError):
                    await asyncio.wait_for(solver.watch.has_looked.wait(), _WARMING_SECONDS)
            self._present = _Edition(solver, truth, app, stack.pop_all())
        if old:
            await old.release()
