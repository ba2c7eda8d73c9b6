"""One server process: the ledger, the answers made from it, and the two ports."""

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

import httpx

from server_service.editions import Editions
from server_service.gate import Gate
from server_service.http.app import create_app
from server_service.http.listener import serve_http
from server_service.ledger import Ledger
from server_service.metrics import Metrics
from server_service.network import Address, Certificates, Tls, listen
from server_service.reloading import Reloader
from server_service.rpc.ingest import Ingest
from server_service.rpc.listener import serve_grpc
from server_service.sources import Sources
from server_service.webhook import Webhook

# For each port. Together they stay under the 10 s that Docker waits before it kills.
GRACE_SECONDS = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Settings:
    """The flags of `truemean serve` that are not about the problem."""

    state: str = field(repr=False)  # a URL may hold a password
    http: Address
    grpc: Address
    tls: Tls | None = None
    read_token: str | None = field(default=None, repr=False)
    origins: tuple[str, ...] = ()
    replace_problem: bool = False
    webhook: httpx.URL | None = field(default=None, repr=False)


class Listening(NamedTuple):
    """Where a running server can be reached."""

    url: str
    grpc: Address


def run(sources: Sources, settings: Settings) -> None:
    """Serve until SIGTERM or SIGINT, and reload at each SIGHUP."""
    # A reply takes the interpreter's lock several times, and would wait 5 ms for each.
    sys.setswitchinterval(0.0005)
    asyncio.run(_run(sources, settings))


async def _run(sources: Sources, settings: Settings) -> None:
    stop, reload = asyncio.Event(), asyncio.Event()
    for number, event in (signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload):
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    async with serving(sources, settings, reload) as listening:
        gc.freeze()  # or every full collection would stall both ports to walk the libraries
        log.info("Serving HTTP on %s and gRPC on %s", *listening)
        await stop.wait()
    log.info("Stopped.")


@asynccontextmanager
async def serving(
    sources: Sources, settings: Settings, reload: asyncio.Event
) -> AsyncIterator[Listening]:
    """Serve while the block runs. The ports close first, so that the ledger closes at rest."""
    problem, truth = sources.load()
    tls = Certificates(settings.tls) if settings.tls else None
    async with AsyncExitStack() as stack:
        listener = stack.enter_context(listen(settings.http, "HTTP"))
        enter = stack.enter_async_context
        ledger = await enter(
            Ledger.open(
                problem,
                settings.state,
                sources.name,
                replace=settings.replace_problem,
                notify=settings.webhook is not None,
            )
        )
        gate = Gate(ledger, settings.read_token)
        metrics = Metrics(lambda: gate.ledger)
        editions = await enter(Editions(metrics, sources.algorithm1))
        reloader = Reloader(sources, tls, gate, editions, metrics)
        await editions.publish(ledger, truth)
        await enter(reloader.watching(reload))
        if settings.webhook:
            await enter(Webhook(settings.webhook, editions.solver, metrics))

        ingest = Ingest(gate, partial(metrics.refused, "grpc"))
        metrics.streams.set_function(lambda: ingest.open_streams)
        app = create_app(gate, editions, metrics, reloader.reload, settings.origins)
        await enter(serve_http(app, listener, tls.for_http() if tls else None, GRACE_SECONDS))
        grpc = await enter(
            serve_grpc(ingest, settings.grpc, tls, lambda: not gate.ledger.failure, GRACE_SECONDS)
        )
        http = settings.http._replace(port=listener.getsockname()[1])
        yield Listening(f"{'https' if tls else 'http'}://{http}", grpc)
