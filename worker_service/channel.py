"""Opens a gRPC connection to a server, in the clear or over TLS."""

import ssl
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import grpc

from truemean.addresses import Address
from truemean.errors import InputError

_OPTIONS = (
    ("grpc.use_local_subchannel_pool", 1),  # else sensors in one process would share a connection
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
)


@dataclass(frozen=True)
class Tls:
    """How to secure the connection. The files are PEM.

    Attributes:
        ca: The authority that signed the server's certificate. Default: the public ones.
        cert: The worker's own certificate, for a server that asks for one.
        key: Its private key, with no password.
    """

    ca: Path | str | None = None
    cert: Path | str | None = None
    key: Path | str | None = None

    def credentials(self) -> grpc.ChannelCredentials:
        """The files as gRPC takes them."""
        ca, cert, key = map(_read, (self.ca, self.cert, self.key))
        _ = self.context  # gRPC would take a bad file, and only fail to connect
        return grpc.ssl_channel_credentials(ca, key, cert)

    @cached_property
    def context(self) -> ssl.SSLContext:
        """The files as an HTTP client takes them."""
        if (self.cert is None) != (self.key is None):
            raise InputError("A client certificate and its key go together: give both.")
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError:
            raise InputError(f"{self.ca} holds no PEM certificate.") from None
        try:
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password=b"")
        except OSError:
            raise InputError(
                f"{self.cert} and {self.key} are not a PEM certificate and its unencrypted key."
            ) from None
        return context


def split_address(address: str) -> Address:
    """The host and port of an address to connect to."""
    parts = Address.parse(address)
    if not parts.port:
        raise InputError(f"{address!r} is not a HOST:PORT to connect to: its port is 0.")
    return parts


def open_channel(address: str, credentials: grpc.ChannelCredentials | None) -> grpc.aio.Channel:
    """A connection of its own, which notices a dead peer."""
    target = f"dns:///{address}"  # or a host named "unix" would be taken for a scheme
    if credentials is None:
        return grpc.aio.insecure_channel(target, _OPTIONS)
    return grpc.aio.secure_channel(target, credentials, _OPTIONS)


def _read(path: Path | str | None) -> bytes | None:
    try:
        return None if path is None else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
