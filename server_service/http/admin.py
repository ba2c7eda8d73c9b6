"""The operator's routes."""

import asyncio
import unicodedata
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self, TypeAlias

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator
from starlette.requests import ClientDisconnect

from server_service import tokens
from server_service.gate import Gate
from server_service.http.actions import Mute
from server_service.http.auth import Token
from server_service.http.bodies import documented_body, parse
from server_service.http.errors import documented
from server_service.http.ingest import SensorName
from server_service.http.reads.windows import sensor_row
from server_service.refusal import Cause, Refusal, excerpt
from server_service.store.outline import Changes
from truemean.durations import seconds

Reload: TypeAlias = Callable[[], Awaitable[Changes]]

MOST_MUTE_DAYS = 366  # which also catches a time in milliseconds

_SQLITE = "application/vnd.sqlite3"
_SECRET = {"Cache-Control": "no-store"}
_MOST_BYTES = 8192
_OTHERS = ["GET", "HEAD", "OPTIONS", "PATCH", "PUT", "QUERY", "TRACE"]


class Muting(BaseModel):
    """Why a sensor is muted, and either for how long or until when."""

    model_config = ConfigDict(strict=True, extra="forbid")

    reason: str = Field(max_length=500, examples=["Calibration"])
    length: str | FiniteFloat | None = Field(
        None, alias="for", description='Such as "2h", or seconds.', examples=["2h"]
    )
    until: FiniteFloat | None = Field(None, description="In Unix seconds.", examples=[None])

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.reason.strip() or any(map(_breaks_a_log, self.reason)):
            raise ValueError("reason must be one line of text")
        if (self.length is None) == (self.until is None):
            raise ValueError('Give the end as either "for" or "until"')
        return self

    def end(self, now: float) -> float:
        """When the mute ends, if it begins now."""
        end = self.until if self.length is None else now + seconds(self.length, "for")
        if end is None or not now < end <= now + MOST_MUTE_DAYS * 86_400:
            message = f"A mute must end in the future, and within {MOST_MUTE_DAYS} days."
            raise Refusal(Cause.MALFORMED, message)
        return end


class Rotation(BaseModel):
    """How a token is replaced. Without a body, the old one is revoked at once."""

    model_config = ConfigDict(strict=True, extra="forbid")

    overlap: str | FiniteFloat | None = Field(
        None, description="How long the old token stays good.", examples=["10m"]
    )


class NewToken(BaseModel):
    """The token that now speaks for the sensor or host."""

    token: str


def admin_routes(gate: Gate, reload: Reload) -> APIRouter:
    """Each needs the admin token."""

    async def require_admin(token: Token) -> None:
        gate.require_admin(token)

    def known(name: str) -> str:
        sensor_row(gate.ledger.problem, name)
        return name

    def known_host(name: str) -> str:
        if name not in gate.ledger.problem.hosts:
            raise Refusal(Cause.UNKNOWN_SENSOR, f"No host is named {excerpt(name)!r}.")
        return name

    router = APIRouter(
        prefix="/v1",
        tags=["Admin"],
        dependencies=[Depends(require_admin)],
        responses=documented(Cause.UNAUTHENTICATED, Cause.FORBIDDEN, Cause.UNAVAILABLE),
    )
    by_name = documented(Cause.UNKNOWN_SENSOR, Cause.MALFORMED, Cause.TOO_LARGE)
    rotation = {"requestBody": documented_body(Rotation)["requestBody"] | {"required": False}}

    @router.post("/reload", responses=documented(Cause.MALFORMED))
    async def reload_files() -> Changes:
        """Read the problem and the certificates again, on every replica. Needs the admin token."""
        return await reload()

    @router.post("/sensors/{name:path}/reset", status_code=204, responses=by_name)
    async def reset_sensor(name: SensorName) -> None:
        """Forget a sensor's measurements, as after a repair. Needs the admin token."""
        await gate.ledger.reset(known(name))

    @router.post(
        "/sensors/{name:path}/mute", responses=by_name, openapi_extra=documented_body(Muting)
    )
    async def mute_sensor(name: SensorName, request: Request) -> Mute:
        """Leave a sensor out of every answer for a while. Needs the admin token."""
        sensor, asked = known(name), parse(Muting, await _body(request))
        until = asked.end(gate.ledger.clock.now())
        return Mute(**(await gate.ledger.mute(sensor, asked.reason.strip(), until))._asdict())

    @router.delete("/sensors/{name:path}/mute", status_code=204, responses=by_name)
    async def unmute_sensor(name: SensorName) -> None:
        """End a sensor's mute, if it has one. Needs the admin token."""
        await gate.ledger.unmute(known(name))

    @router.post("/sensors/{name:path}/token", responses=by_name, openapi_extra=rotation)
    async def rotate_token(name: SensorName, request: Request, response: Response) -> NewToken:
        """Replace a sensor's token. Needs the admin token."""
        response.headers.update(_SECRET)
        return NewToken(token=await gate.ledger.rotate(known(name), await _overlap(request)))

    @router.post("/hosts/{name:path}/token", responses=by_name, openapi_extra=rotation)
    async def rotate_host_token(name: str, request: Request, response: Response) -> NewToken:
        """Replace a host's token. Needs the admin token."""
        response.headers.update(_SECRET)
        host, overlap = known_host(name), await _overlap(request)
        return NewToken(token=await gate.ledger.rotate_host(host, overlap))

    @router.delete("/sensors/{name:path}/old-tokens", status_code=204, responses=by_name)
    async def revoke_old_tokens(name: SensorName) -> None:
        """End the overlap of a sensor's replaced tokens at once. Needs the admin token."""
        await gate.ledger.revoke(tokens.of_sensor(gate.ledger.problem, known(name)))

    @router.delete("/hosts/{name:path}/old-tokens", status_code=204, responses=by_name)
    async def revoke_old_host_tokens(name: str) -> None:
        """End the overlap of a host's replaced tokens at once. Needs the admin token."""
        await gate.ledger.revoke(tokens.of_host(gate.ledger.problem, known_host(name)))

    @router.get("/backup", response_class=Response, responses={200: {"content": {_SQLITE: {}}}})
    async def download_backup() -> Response:
        """The state as one SQLite file, tokens included. Needs the admin token."""
        # An open file outlives its folder, so no copy is left behind however the download ends.
        with TemporaryDirectory(prefix="truemean-backup-") as folder:
            path = await gate.ledger.backup(Path(folder))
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

    outer = APIRouter()
    outer.include_router(router)

    # Starlette's own 405 would name only the first of the path's two methods.
    @outer.api_route("/v1/sensors/{name:path}/mute", methods=_OTHERS, include_in_schema=False)
    async def neither_post_nor_delete() -> None:
        raise HTTPException(405, headers={"Allow": "POST, DELETE"})

    return outer


async def _overlap(request: Request) -> float:
    if "overlap" in request.query_params:  # to pass over it would revoke the old token at once
        raise Refusal(Cause.MALFORMED, 'The overlap goes in the body: {"overlap": "10m"}.')
    return tokens.overlap_of(parse(Rotation, await _body(request) or b"{}").overlap)


async def _body(request: Request) -> bytes:
    """Read here, after the token has been checked, and whatever type it is said to have."""
    body = b""
    try:
        async for chunk in request.stream():
            if len(body := body + chunk) > _MOST_BYTES:
                raise Refusal(Cause.TOO_LARGE, f"The body is over {_MOST_BYTES:,} bytes.")
    except ClientDisconnect:
        raise Refusal(Cause.MALFORMED, "The body was cut short.") from None
    return body


def _breaks_a_log(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
