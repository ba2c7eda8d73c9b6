"""The dashboard: static files that poll the read routes. They hold no data, so they are open."""

from importlib.resources import files

from fastapi import APIRouter, HTTPException, Response

# Not from `mimetypes`, which takes the host's word for it: browsers refuse a mistyped module.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def dashboard_routes() -> APIRouter:
    """The page at `/`, and its files under `/dashboard/`."""
    router = APIRouter(include_in_schema=False)
    contents = {file.name: file.read_bytes() for file in (files(__name__) / "static").iterdir()}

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
