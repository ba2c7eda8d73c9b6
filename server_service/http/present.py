"""The problem that a request is answered for, as dependencies.

A route must not keep a solver or a ledger of its own: a reload replaces them.
"""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, Request

from server_service.editions import Edition
from server_service.solver import Solver


async def _edition(request: Request) -> AsyncIterator[Edition]:
    async with request.app.state.editions.use() as edition:
        yield edition


PresentEdition = Annotated[Edition, Depends(_edition)]


async def _solver(edition: PresentEdition) -> Solver:
    return edition.solver


PresentSolver = Annotated[Solver, Depends(_solver)]
