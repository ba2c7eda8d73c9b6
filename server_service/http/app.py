"""The FastAPI app: which routes there are, and who may call them."""

from functools import partial
from importlib.metadata import version
from typing import Literal

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel

from server_service.gate import Gate
from server_service.http.admin import admin_routes
from server_service.http.auth import Token
from server_service.http.errors import documented, handle_errors
from server_service.http.ingest import ingest_routes
from server_service.http.telegraf_routes import telegraf_routes
from server_service.ledger import Ledger
from server_service.refusal import Cause, Refusal
from server_service.views import Views


class Health(BaseModel):
    """The server can store measurements."""

    status: Literal["ok"]


def create_app(gate: Gate, ledger: Ledger, views: Views) -> FastAPI:
    """The whole HTTP API of one server."""
    app = FastAPIOffline(  # plain FastAPI's /docs loads from a CDN
        title="truemean",
        version=version("truemean"),
        summary="The mean of a vector from many sensors, while some of them lie.",
        static_url="/docs/static",
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    count_refusal = partial(views.metrics.refused, "http")
    handle_errors(app, count_refusal)

    async def require_reader(token: Token) -> None:
        gate.require_reader(token)

    if gate.guards_reading:
        app.include_router(
            views.protected_routes,
            dependencies=[Depends(require_reader)],
            responses=documented(Cause.UNAUTHENTICATED),
        )
    else:
        app.include_router(views.protected_routes)
    app.include_router(ingest_routes(gate))
    app.include_router(telegraf_routes(gate, count_refusal))
    app.include_router(admin_routes(gate, ledger))
    app.include_router(views.open_routes)

    @app.get("/healthz", tags=["Read"], responses=documented(Cause.UNAVAILABLE))
    async def get_health() -> Health:
        """Whether measurements can be stored. Needs no token."""
        if ledger.failure:
            raise Refusal(Cause.UNAVAILABLE, "The server cannot write to its state.")
        return Health(status="ok")

    return app
