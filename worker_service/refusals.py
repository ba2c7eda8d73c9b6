"""Tells a refusal that is final from one that may pass.

A proxy's 401, 403 and 404 arrive with the same status codes as truemean's own refusals, and one
replica may refuse what another takes. So a refusal is final only if truemean made it, and no other
server can be hoped for.
"""

import re

import grpc
from grpc.aio import AioRpcError

from worker_service import clock

SETTLE_SECONDS = 60.0  # how long the other servers are awaited, once one has refused
_LONGEST_PUSHBACK_SECONDS = 60.0
_FOR_GOOD = {
    grpc.StatusCode.UNAUTHENTICATED,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.NOT_FOUND,
    grpc.StatusCode.INVALID_ARGUMENT,
}
_MARK = "truemean-refusal"
_UNMARKED = ("The token ", "This token is for ", "No sensor is named ")  # as release 0.1.0 refuses


class Refusals:
    """Which of a sensor's servers have refused it, and since when."""

    def __init__(self, servers: int) -> None:
        self._servers = servers
        self._refusing: set[str] = set()
        self._since = 0.0

    def settled_by(self, address: str) -> bool:
        """Note truemean's own refusal at this address, and say whether that makes it final."""
        if not self._refusing:
            self._since = clock.now()
        self._refusing.add(address)
        return len(self._refusing) == self._servers or clock.now() - self._since > SETTLE_SECONDS

    def welcomed_at(self, address: str) -> None:
        """Note a greeting that was answered. It is no news from a server that refuses batches."""
        if address not in self._refusing:
            self.clear()

    def clear(self) -> None:
        """Forget them all, since a server has taken a batch or the token is another."""
        self._refusing.clear()


def is_own_refusal(error: AioRpcError) -> bool:
    """Whether truemean itself has said that trying again is no use."""
    own = _MARK in _trailers(error) or (error.details() or "").startswith(_UNMARKED)
    return own and error.code() in _FOR_GOOD


def bars_method(error: AioRpcError, has_worked: bool) -> bool:
    """Whether the server is of an earlier release, or a proxy passes only the methods it lists.

    A proxy that has passed the method before is only in trouble for a while.
    """
    if status := _http_status(error):
        return status[1] in ("403", "404") and not has_worked
    return error.code() == grpc.StatusCode.UNIMPLEMENTED


def describe(error: AioRpcError) -> str:
    """The cause, as a clause, less what gRPC puts around it."""
    details = error.details() or error.code().name
    if status := _http_status(error):
        return f"HTTP status {status[1]}, from a proxy or a server that is not truemean"
    preamble = r"^failed to connect to all addresses; last error: \w+: \S+ "
    return re.sub(preamble, "", details).rstrip(".")


def pushback(error: AioRpcError) -> float:
    """The pause that the server asked for, or 0."""
    asked = _trailers(error).get("grpc-retry-pushback-ms", "")
    return min(int(asked) / 1000, _LONGEST_PUSHBACK_SECONDS) if asked.isdigit() else 0.0


def _http_status(error: AioRpcError) -> re.Match[str] | None:
    return re.search(r"Received http2 header with status: (\d+)", error.details() or "")


def _trailers(error: AioRpcError) -> dict[str, str | bytes]:
    return dict(tuple(error.trailing_metadata() or ()))
