"""Lets pages from named origins read the API. No other route is ever opened to them."""

from collections.abc import Sequence
from contextlib import suppress

import httpx
from fastapi import APIRouter
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

from truemean.errors import InputError


def origin(text: str) -> str:
    """An origin as a browser sends it: in lower case, with no slash and no default port."""
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text.strip().lower())
        bare = url.raw_path == b"/" and not (url.userinfo or url.fragment)
        if url.scheme in ("http", "https") and url.host and bare and not set(url.host) & set("*%,"):
            return f"{url.scheme}://{url.netloc.decode()}"
    raise InputError(
        "--allow-origin takes a scheme, one host and perhaps a port, like https://ops.example.org."
    )


class ReadsFromElsewhere:
    """Middleware that answers CORS for GET on the routes of `readable`, and for nothing else."""

    def __init__(self, app: ASGIApp, origins: Sequence[str], readable: APIRouter) -> None:
        self._app, self._readable = app, readable
        self._shared = CORSMiddleware(app, origins, ["GET"], ["Authorization"])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._shared if self._is_read(scope) else self._app)(scope, receive, send)

    def _is_read(self, scope: Scope) -> bool:
        return scope["method"] in ("GET", "OPTIONS") and any(
            route.matches({**scope, "method": "GET"})[0] is Match.FULL
            for route in self._readable.routes
        )
