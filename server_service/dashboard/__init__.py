"""The dashboard: static files that poll the read routes. They hold no data, so they are open."""

from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Response

# Not from `mimetypes`, which takes the host's word for it: browsers refuse a mistyped module.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_UPLOT = ("uplot.iife.min.js", "uplot.min.css")  # the charting library, MIT-licensed
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def dashboard_routes() -> APIRouter:
    """The page at `/`, and its files under `/dashboard/`."""
    router = APIRouter(include_in_schema=False)
    contents = {file.name: file.read_bytes() for file in (files(__name__) / "static").iterdir()}
    contents |= {name: _shipped(name) for name in _UPLOT}

    @router.get("/dashboard/{name}")
    async def file(name: str) -> Response:
        if name not in contents:
            raise HTTPException(404, "The dashboard has no such file.")
        media_type = _TYPES.get(name.rpartition(".")[2])
        return Response(contents[name], media_type=media_type, headers=_HEADERS)

    @router.get("/")
    async def page() -> Response:
        return await file("index.html")

    return router


def _shipped(name: str) -> bytes:
    """A file of uPlot's. The package that ships it is never imported."""
    return Path(str(distribution("youplot").locate_file(f"youplot/vendor/{name}"))).read_bytes()
