"""Request bodies, read within the limits on size and time.

Routes read their own, because FastAPI would read and parse a body before checking the token.
"""

import asyncio
import zlib
from typing import Any, TypeVar

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from server_service import limits
from server_service.gate import Caller
from server_service.http.errors import describe
from server_service.refusal import Cause, Refusal

Model = TypeVar("Model", bound=BaseModel)

_GZIP = 16 + zlib.MAX_WBITS


async def read_body(request: Request, caller: Caller) -> bytes:
    """The body, unzipped if it says that it is gzip. The caller pays for every byte."""

    def count(added: int, total: int) -> None:
        caller.spend(added / limits.JSON_BYTE_RATE)
        if total > limits.MAX_BYTES:
            message = f"The body is over {limits.MAX_BYTES:,} bytes. Send it in parts."
            raise Refusal(Cause.TOO_LARGE, message)

    count(0, int(request.headers.get("content-length", 0)))
    received = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            async for chunk in request.stream():
                received += chunk
                count(len(chunk), len(received))
    except (TimeoutError, ClientDisconnect):
        message = f"The body did not arrive in {limits.BODY_SECONDS} s."
        raise Refusal(Cause.TOO_SLOW, message) from None
    if request.headers.get("content-encoding", "").lower() != "gzip":
        return bytes(received)
    body, whole = unzip(bytes(received))
    count(len(body), len(body))
    if not whole:
        raise Refusal(Cause.MALFORMED, "Content-Encoding says gzip, but the body is not.")
    return body


def unzip(zipped: bytes) -> tuple[bytes, bool]:
    """What it inflates to, up to a byte past the limit; and whether that was all of it."""
    stream = zlib.decompressobj(_GZIP)
    try:
        body = stream.decompress(zipped, limits.MAX_BYTES + 1)
    except zlib.error:  # perhaps only at the checksum, with all the work done
        return bytes(limits.MAX_BYTES), False
    return body, stream.eof and not stream.unused_data


def parse(model: type[Model], body: bytes) -> Model:
    """The JSON in a body, checked against a model. pydantic stops at 200 levels of nesting."""
    try:
        return model.model_validate_json(body)
    except ValidationError as invalid:
        raise Refusal(Cause.MALFORMED, describe(invalid.errors(include_input=False)[0])) from None


def documented_body(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that parses this model."""
    schema = model.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            return inlined(definitions[node["$ref"].rpartition("/")[2]])
        return {key: inlined(value) for key, value in node.items()}

    content = {"application/json": {"schema": inlined(schema)}}
    return {"requestBody": {"required": True, "content": content}}
