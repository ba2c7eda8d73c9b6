"""Every error is `{"detail": "one sentence"}`, and never echoes the input back."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from server_service.refusal import REFUSALS, Cause, Refusal, as_refusal, excerpt

STATUS = {
    Cause.UNAUTHENTICATED: 401,
    Cause.FORBIDDEN: 403,
    Cause.UNKNOWN_SENSOR: 404,
    Cause.TOO_SLOW: 408,
    Cause.TOO_LARGE: 413,
    Cause.MALFORMED: 422,
    Cause.TOO_MANY: 429,
    Cause.THROTTLED: 429,
    Cause.UNAVAILABLE: 503,
}


class Error(BaseModel):
    """Why the request was refused."""

    detail: str


def documented(*causes: Cause) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that can refuse for these causes."""
    # Not as a "model", which FastAPI would list under the route's own media type.
    content = {"application/json": {"schema": Error.model_json_schema()}}
    return {STATUS[cause]: {"content": content} for cause in causes}


def describe(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as a sentence that says where it is."""
    place = excerpt(".".join(map(str, error["loc"])))
    message = error["msg"].removeprefix("Value error, ")
    return f"{place}: {message}." if place else f"{message}."


def handle_errors(app: FastAPI, count: Callable[[Cause], None]) -> None:
    """Make the app answer refusals, and count each."""

    async def refused(_: Request, error: Exception) -> JSONResponse:
        refusal = as_refusal(error)
        count(refusal.cause)
        await refusal.linger()
        headers = {}
        if refusal.cause is Cause.UNAUTHENTICATED:
            headers["WWW-Authenticate"] = "Bearer"
        if refusal.retry_after is not None:
            headers["Retry-After"] = str(math.ceil(refusal.retry_after))
        return JSONResponse({"detail": str(refusal)}, STATUS[refusal.cause], headers)

    for kind in REFUSALS:
        app.add_exception_handler(kind, refused)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> JSONResponse:
        return await refused(request, Refusal(Cause.MALFORMED, describe(error.errors()[0])))
