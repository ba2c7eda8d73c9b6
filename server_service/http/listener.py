"""uvicorn, fitted to share a process and to face clients that stall."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from server_service import limits


@asynccontextmanager
async def serve_http(
    app: ASGIApp, listener: socket.socket, tls: ssl.SSLContext | None, grace: int
) -> AsyncIterator[None]:
    """Serve while the block runs. Requests under way then have `grace` seconds to finish."""
    config = uvicorn.Config(
        app,
        http=_Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",  # its warnings are one per bad request: a way to fill the disk
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=limits.HEAD_SECONDS,
        ssl_context_factory=(lambda *_: tls) if tls else None,
    )
    logging.getLogger("uvicorn.error").addFilter(_is_no_cancellation)
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        yield
    finally:
        server.should_exit = True
        await asyncio.wait([serving], timeout=grace)
        # Hanging up ends a stalled request quietly, where uvicorn's own time limit would not.
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        server.force_exit = True
        await serving


def _is_no_cancellation(record: logging.LogRecord) -> bool:
    """uvicorn takes a request that the shutdown cuts short for a crash."""
    return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave the signals alone: uvicorn would raise them again, past our own clean-up."""
        yield


class _Connection(H11Protocol):
    """Hangs up on a client that is slow to ask or to read. uvicorn would wait for ever."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._expect_request()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._expect_request()
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)

    def _expect_request(self) -> None:
        self._deadline = self.loop.call_later(limits.HEAD_SECONDS, self._check, self.cycle, 0)

    def _check(self, answered: object, unsent_before: int) -> None:
        unsent = self.transport.get_write_buffer_size()
        busy = unsent != unsent_before if unsent else self.cycle is not answered
        if busy:
            self._deadline = self.loop.call_later(
                limits.HEAD_SECONDS, self._check, answered, unsent
            )
        else:
            self.transport.abort()
