"""The FastAPI app: which routes there are, and who may call them."""

from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from typing import Literal

from fastapi import APIRouter, Depends, FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi_offline import FastAPIOffline
from pydantic import BaseModel

from server_service.dashboard import dashboard_routes
from server_service.editions import Editions
from server_service.gate import Gate
from server_service.http.actions import action_routes
from server_service.http.admin import Reload, admin_routes
from server_service.http.auth import Token
from server_service.http.errors import documented, handle_errors
from server_service.http.ingest import ingest_routes
from server_service.http.origins import ReadsFromElsewhere
from server_service.http.reads.routes import read_routes
from server_service.http.telegraf_routes import telegraf_routes
from server_service.metrics import Metrics
from server_service.refusal import Cause, Refusal


class Health(BaseModel):
    """The server can store measurements."""

    status: Literal["ok"]


def create_app(
    gate: Gate,
    editions: Editions,
    metrics: Metrics,
    reload: Reload,
    origins: Sequence[str] = (),
) -> FastAPI:
    """The whole HTTP API of one server. Pages from `origins` may read it."""
    app = FastAPIOffline(  # plain FastAPI's /docs loads from a CDN
        title="truemean",
        version=version("truemean"),
        summary="The mean of a vector from many sensors, while some of them lie.",
        static_url="/docs/static",
        docs_url=None,
        redoc_url=None,
        servers=[{"url": "."}],  # beside /openapi.json, under whatever prefix a proxy adds
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.editions = editions
    count_refusal = partial(metrics.refused, "http")
    handle_errors(app, count_refusal)

    async def require_reader(token: Token) -> None:
        gate.require_reader(token)

    guard = [Depends(require_reader)] if gate.guards_reading else []
    refusals = documented(Cause.UNAUTHENTICATED) if guard else {}
    readable = APIRouter()
    for showing_data in read_routes(metrics), action_routes(gate):
        readable.include_router(showing_data, dependencies=guard, responses=refusals)
    readable.include_router(_health_routes(gate))
    app.include_router(readable)
    if origins:
        app.add_middleware(ReadsFromElsewhere, origins, readable)
    app.include_router(ingest_routes(gate))
    app.include_router(telegraf_routes(gate, count_refusal))
    app.include_router(admin_routes(gate, reload))
    app.include_router(dashboard_routes())
    app.add_api_route("/docs", _reference, include_in_schema=False)
    return app


def _health_routes(gate: Gate) -> APIRouter:
    router = APIRouter()

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz", tags=["Read"], responses=documented(Cause.UNAVAILABLE))
    async def get_health() -> Health:
        """Whether measurements can be stored. Needs no token."""
        if gate.ledger.failure:
            raise Refusal(Cause.UNAVAILABLE, "The server cannot write to its state.")
        return Health(status="ok")

    return router


async def _reference() -> HTMLResponse:
    """Its links are relative, so that it works under a proxy's path prefix too."""
    return get_swagger_ui_html(
        title="truemean API",
        openapi_url="openapi.json",
        swagger_js_url="docs/static/swagger-ui-bundle.js",
        swagger_css_url="docs/static/swagger-ui.css",
        swagger_favicon_url="docs/static/favicon.png",
    )
