"""The gRPC port: ingest, health and reflection."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckResponse
from grpc_reflection.v1alpha import reflection

from server_service import limits
from server_service.network import Address, Certificates, listen
from server_service.rpc.ingest import SERVICE, Ingest
from truemean.errors import InputError

_WATCH_SECONDS = 0.5


@asynccontextmanager
async def serve_grpc(
    ingest: Ingest,
    address: Address,
    tls: Certificates | None,
    healthy: Callable[[], bool],
    grace: float,
) -> AsyncIterator[Address]:
    """Serve at the address yielded. Calls under way at the end have `grace` seconds to finish."""
    server = grpc.aio.server(handlers=[ingest.handler()], options=_options())
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection(
        [SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    bound = _bind(server, address, tls)
    watching = asyncio.create_task(_watch(ingest, checks, healthy))
    await server.start()
    try:
        yield bound
    finally:
        watching.cancel()
        await checks.enter_graceful_shutdown()
        ingest.end_streams()  # or each would use up the whole of the grace
        await server.stop(grace)


def _options() -> list[tuple[str, int]]:
    return [
        ("grpc.so_reuseport", 0),  # or a second server would silently share the port
        ("grpc.max_receive_message_length", limits.MAX_BYTES),
        ("grpc.compression_enabled_algorithms_bitset", 1),  # none, so nothing can inflate
        # By default gRPC widens each stream's window to megabytes, and holds all that arrives.
        ("grpc.http2.bdp_probe", 0),
        ("grpc.http2.lookahead_bytes", limits.READ_AHEAD_BYTES),
        ("grpc.max_concurrent_streams", limits.MAX_STREAMS + limits.MAX_CALLS),
        ("grpc.server_handshake_timeout_ms", _ms(limits.HEAD_SECONDS)),
        ("grpc.max_connection_idle_ms", _ms(limits.IDLE_SECONDS)),
        # Ping, to free the streams of a worker that has vanished.
        ("grpc.keepalive_time_ms", _ms(limits.KEEPALIVE_SECONDS)),
        ("grpc.keepalive_timeout_ms", _ms(limits.KEEPALIVE_SECONDS)),
        ("grpc.http2.ping_timeout_ms", _ms(limits.KEEPALIVE_SECONDS)),
        ("grpc.http2.max_pings_without_data", 0),
        # Let workers ping too. By default a silent one is dropped at its third.
        ("grpc.http2.min_ping_interval_without_data_ms", _ms(limits.PING_SECONDS)),
        ("grpc.keepalive_permit_without_calls", 1),
    ]


def _ms(seconds: float) -> int:
    return round(seconds * 1000)


def _bind(server: grpc.aio.Server, address: Address, tls: Certificates | None) -> Address:
    listen(address, "gRPC").close()  # gRPC would fail without saying why
    try:
        if tls is None:
            return address._replace(port=server.add_insecure_port(str(address)))
        return address._replace(port=server.add_secure_port(str(address), tls.for_grpc()))
    except RuntimeError:
        raise InputError(f"Cannot serve gRPC on {address}.") from None


async def _watch(
    ingest: Ingest, checks: "health.aio.HealthServicer", healthy: Callable[[], bool]
) -> None:
    reported = None
    while True:
        status = HealthCheckResponse.SERVING if healthy() else HealthCheckResponse.NOT_SERVING
        if status != reported:
            for service in (health.OVERALL_HEALTH, SERVICE):
                await checks.set(service, status)
            reported = status
        ingest.end_revoked_streams()
        await asyncio.sleep(_WATCH_SECONDS)
