"""The FastAPI app: which routes there are, and who may call them."""

from functools import partial
from importlib.metadata import version
from typing import Literal

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel

from server_service.dashboard import dashboard_routes
from server_service.gate import Gate
from server_service.http.actions import action_routes
from server_service.http.admin import Reload, admin_routes
from server_service.http.auth import Token
from server_service.http.errors import documented, handle_errors
from server_service.http.ingest import ingest_routes
from server_service.http.reads import read_routes
from server_service.http.telegraf_routes import telegraf_routes
from server_service.metrics import Metrics
from server_service.refusal import Cause, Refusal
from server_service.solver import Solver
from truemean.arrays import Vector


class Health(BaseModel):
    """The server can store measurements."""

    status: Literal["ok"]


def create_app(
    gate: Gate, solver: Solver, metrics: Metrics, truth: Vector | None, reload: Reload
) -> FastAPI:
    """The whole HTTP API of one server, for one problem."""
    ledger = solver.ledger
    app = FastAPIOffline(  # plain FastAPI's /docs loads from a CDN
        title="truemean",
        version=version("truemean"),
        summary="The mean of a vector from many sensors, while some of them lie.",
        static_url="/docs/static",
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    count_refusal = partial(metrics.refused, "http")
    handle_errors(app, count_refusal)

    async def require_reader(token: Token) -> None:
        gate.require_reader(token)

    guard = [Depends(require_reader)] if gate.guards_reading else []
    refusals = documented(Cause.UNAUTHENTICATED) if guard else {}
    for showing_data in read_routes(solver, metrics, truth), action_routes(ledger):
        app.include_router(showing_data, dependencies=guard, responses=refusals)
    app.include_router(ingest_routes(gate))
    app.include_router(telegraf_routes(gate, count_refusal))
    app.include_router(admin_routes(gate, reload))
    app.include_router(dashboard_routes())

    @app.get("/healthz", tags=["Read"], responses=documented(Cause.UNAVAILABLE))
    async def get_health() -> Health:
        """Whether measurements can be stored. Needs no token."""
        if ledger.failure:
            raise Refusal(Cause.UNAVAILABLE, "The server cannot write to its state.")
        return Health(status="ok")

    return app
