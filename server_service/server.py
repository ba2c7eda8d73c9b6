"""One server process: the ledger, the views of it, and the two ports."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from server_service.gate import Gate
from server_service.http.app import create_app
from server_service.http.listener import serve_http
from server_service.ledger import Ledger
from server_service.network import Address, Tls, listen
from server_service.rpc.ingest import Ingest
from server_service.rpc.listener import serve_grpc
from server_service.views import Views
from truemean.arrays import Vector
from truemean.kinds.intake import require_plain
from truemean.problem import Problem

# For each port. Together they stay under the 10 s that Docker waits before it kills.
GRACE_SECONDS = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """The flags of `truemean serve`."""

    state: str = field(repr=False)  # a URL may hold a password
    http: Address
    grpc: Address
    tls: Tls | None = None
    read_token: str | None = field(default=None, repr=False)
    algorithm1: bool = False
    truth: Vector | None = None


class Listening(NamedTuple):
    """Where a running server can be reached."""

    url: str
    grpc: Address


def run(problem: Problem, settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT."""
    # A reply takes the interpreter's lock several times, and would wait 5 ms for each.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(problem, settings))


async def _run(problem: Problem, settings: Settings) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with serving(problem, settings) as listening:
        gc.freeze()  # or every full collection would stall both ports to walk the libraries
        log.info("Serving HTTP on %s and gRPC on %s", *listening)
        await stop.wait()
    log.info("Stopped.")


@asynccontextmanager
async def serving(problem: Problem, settings: Settings) -> AsyncIterator[Listening]:
    """Serve while the block runs. The ports close first, so that the ledger closes at rest."""
    if settings.algorithm1:
        require_plain(problem)
    tls = settings.tls
    https = tls.for_http() if tls else None
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(settings.http, "HTTP"))
        enter = stack.enter_async_context
        ledger = await enter(Ledger.open(problem, settings.state))
        views = await enter(
            Views.open(ledger, algorithm1=settings.algorithm1, truth=settings.truth)
        )
        gate = Gate(ledger, settings.read_token)

        ingest = Ingest(gate, partial(views.metrics.refused, "grpc"))
        views.metrics.streams.set_function(lambda: ingest.open_streams)
        await enter(serve_http(create_app(gate, ledger, views), listener, https, GRACE_SECONDS))
        grpc = await enter(
            serve_grpc(ingest, settings.grpc, tls, lambda: not ledger.failure, GRACE_SECONDS)
        )
        http = settings.http._replace(port=listener.getsockname()[1])
        yield Listening(f"{'https' if tls else 'http'}://{http}", grpc)
