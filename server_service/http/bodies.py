"""Request bodies, read within the limits on size and time.

Routes read their own, because FastAPI would read and parse a body before checking the token.
"""

import asyncio
import zlib
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from fastapi import Request
from pydantic import BaseModel, ValidationError
from starlette.requests import ClientDisconnect

from server_service import limits
from server_service.gate import Caller
from server_service.http.errors import describe
from server_service.refusal import Cause, Refusal

Model = TypeVar("Model", bound=BaseModel)

_GZIP = 16 + zlib.MAX_WBITS
# A holder's bodies pass the usual size one at a time, so that wide ones take little more memory.
_oversized: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()


@asynccontextmanager
async def parsed(
    request: Request, caller: Caller, model: type[Model], wide: bool = False
) -> AsyncIterator[Model]:
    """The request's JSON. The caller pays for the parsing, and for what the block does with it.

    A `wide` body has the larger limits.
    """
    most = limits.MAX_WIDE_BYTES if wide else limits.MAX_BYTES
    async with AsyncExitStack() as held:
        body = await _receive(request, caller, most, held)
        async with caller.parsing():
            zipped = request.headers.get("content-encoding", "").lower() == "gzip"
            yield parse(model, unzip(body, most) if zipped else body, wide)


def unzip(zipped: bytes, most: int = limits.MAX_BYTES) -> bytes:
    """One whole gzip member, never inflated past the limit."""
    stream = zlib.decompressobj(_GZIP)
    try:
        body = stream.decompress(zipped, most + 1)
    except zlib.error:
        body = b""
    _limit(len(body), most)
    if not stream.eof or stream.unused_data:
        raise Refusal(Cause.MALFORMED, "Content-Encoding says gzip, but the body is not.")
    return body


def parse(model: type[Model], body: bytes, wide: bool = False) -> Model:
    """The JSON in a body, checked against a model. pydantic stops at 200 levels of nesting."""
    # Parsing holds up the whole server, so first bound its cost by the punctuation.
    members = limits.MAX_WIDE_MEMBERS if wide else limits.MAX_JSON_MEMBERS
    if sum(map(body.count, b":[{")) > members:
        message = f"The body has over {members:,} keys, objects and arrays."
        raise Refusal(Cause.TOO_LARGE, f"{message} Send it in parts.")
    if body.count(b",") > (members if wide else 2 * limits.MAX_VALUES):
        message = f"The body has over {members if wide else limits.MAX_VALUES:,} values."
        raise Refusal(Cause.TOO_LARGE, f"{message} Send it in parts.")
    try:
        return model.model_validate_json(body)
    except ValidationError as invalid:
        first = invalid.errors(include_url=False, include_input=False)[0]
        raise Refusal(Cause.MALFORMED, describe(first)) from None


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


async def _receive(request: Request, caller: Caller, most: int, held: AsyncExitStack) -> bytes:
    _limit(int(request.headers.get("content-length", 0)), most)
    body = bytearray()
    try:
        async with asyncio.timeout(limits.BODY_SECONDS):
            async for chunk in request.stream():
                caller.spend(len(chunk) / limits.BYTE_RATE)
                _limit(len(body) + len(chunk), most)
                if len(body) <= limits.MAX_BYTES < len(body) + len(chunk):
                    turn = _oversized.setdefault(caller.holder, asyncio.Lock())
                    await held.enter_async_context(turn)
                body += chunk
    except (TimeoutError, ClientDisconnect):
        message = f"The body did not arrive in {limits.BODY_SECONDS} s."
        raise Refusal(Cause.TOO_SLOW, message) from None
    return bytes(body)


def _limit(size: int, most: int) -> None:
    if size > most:
        raise Refusal(Cause.TOO_LARGE, f"The body is over {most:,} bytes. Send it in parts.")
