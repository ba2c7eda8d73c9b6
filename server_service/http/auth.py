"""The bearer token of a request, as a dependency that also documents it."""

from typing import Annotated

from fastapi import Depends
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

_SCHEME = HTTPBearer(
    scheme_name="token",
    description="A sensor's, a host's, the admin or the read token, as each route says.",
    auto_error=False,
)


async def _token(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_SCHEME)]) -> str:
    return given.credentials.strip() if given else ""


Token = Annotated[str, Depends(_token)]
