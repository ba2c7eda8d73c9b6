"""The operator's routes."""

import asyncio
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import APIRouter, Depends, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from server_service.gate import Gate
from server_service.http.auth import Token
from server_service.http.errors import documented
from server_service.http.ingest import SensorName
from server_service.ledger import Ledger
from server_service.refusal import Cause, Refusal, excerpt
from truemean.errors import did_you_mean

_SQLITE = "application/vnd.sqlite3"
_SECRET = {"Cache-Control": "no-store"}


class NewToken(BaseModel):
    """The token that now speaks for the sensor or host."""

    token: str


def admin_routes(gate: Gate, ledger: Ledger) -> APIRouter:
    """Each needs the admin token."""

    async def require_admin(token: Token) -> None:
        gate.require_admin(token)

    def known(name: str) -> str:
        if name not in ledger.problem.sensors:
            hint = did_you_mean(excerpt(name), ledger.problem.sensors)
            raise Refusal(Cause.UNKNOWN_SENSOR, f"No sensor is named {excerpt(name)!r}.{hint}")
        return name

    router = APIRouter(
        prefix="/v1",
        tags=["Admin"],
        dependencies=[Depends(require_admin)],
        responses=documented(Cause.UNAUTHENTICATED, Cause.FORBIDDEN, Cause.UNAVAILABLE),
    )
    by_name = documented(Cause.UNKNOWN_SENSOR, Cause.MALFORMED)

    @router.post("/sensors/{name:path}/reset", status_code=204, responses=by_name)
    async def reset_sensor(name: SensorName) -> None:
        """Forget a sensor's measurements, as after a repair. Needs the admin token."""
        await ledger.reset(known(name))

    @router.post("/sensors/{name:path}/token", responses=by_name)
    async def rotate_token(name: SensorName, response: Response) -> NewToken:
        """Replace a sensor's token, and cut off the old one. Needs the admin token."""
        response.headers.update(_SECRET)
        return NewToken(token=await ledger.rotate(known(name)))

    @router.post("/hosts/{name:path}/token", responses=by_name)
    async def rotate_host_token(name: str, response: Response) -> NewToken:
        """Replace a host's token, and cut off the old one. Needs the admin token."""
        if name not in ledger.problem.hosts:
            raise Refusal(Cause.UNKNOWN_SENSOR, f"No host is named {excerpt(name)!r}.")
        response.headers.update(_SECRET)
        return NewToken(token=await ledger.rotate_host(name))

    @router.get("/backup", response_class=Response, responses={200: {"content": {_SQLITE: {}}}})
    async def download_backup() -> Response:
        """The state as one SQLite file, tokens included. Needs the admin token."""
        # An open file outlives its folder, so no copy is left behind however the download ends.
        with TemporaryDirectory(prefix="truemean-backup-") as folder:
            path = await ledger.backup(Path(folder))
            size, file = path.stat().st_size, await asyncio.to_thread(path.open, "rb")

        def chunks() -> Iterator[bytes]:
            with file:
                while chunk := file.read(2**20):
                    yield chunk

        headers = {
            "Content-Disposition": f'attachment; filename="{path.name}"',
            "Content-Length": str(size),
        }
        return StreamingResponse(chunks(), media_type=_SQLITE, headers=headers | _SECRET)

    return router
