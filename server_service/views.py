"""The read side of the server, as one piece: the solver, the metrics and their routes."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Self

from fastapi import APIRouter

from server_service.dashboard import dashboard_routes
from server_service.http.reads import read_routes
from server_service.ledger import Ledger
from server_service.metrics import Metrics
from server_service.solver import Solver
from truemean.arrays import Vector


@dataclass(frozen=True)
class Views:
    """What the HTTP app includes.

    Attributes:
        protected_routes: Those that show data, and so need the read token if there is one.
        open_routes: The dashboard's files.
    """

    protected_routes: APIRouter
    open_routes: APIRouter
    metrics: Metrics

    @classmethod
    @asynccontextmanager
    async def open(
        cls, ledger: Ledger, *, algorithm1: bool = False, truth: Vector | None = None
    ) -> AsyncIterator[Self]:
        """Solve while the block runs. `truth` is only shown: the solver is never given it."""
        metrics = Metrics(ledger)
        async with Solver.open(ledger, algorithm1=algorithm1, on_solve=metrics.solved) as solver:
            yield cls(read_routes(solver, metrics, truth), dashboard_routes(), metrics)
