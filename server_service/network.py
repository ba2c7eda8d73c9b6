"""Where and how the server listens: addresses, sockets and certificates."""

import re
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import grpc

from truemean.errors import InputError

_ADDRESS = re.compile(r"((?P<name>[\w.-]+)|\[(?P<ipv6>[\w.:%-]+)\]):(?P<port>\d{1,5})", re.ASCII)


class Address(NamedTuple):
    """A host and a port. Port 0 asks for any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "HOST:PORT", with an IPv6 host in brackets."""
        match = _ADDRESS.fullmatch(text)
        if not match or int(match["port"]) > 65535:
            raise InputError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8000 or [::]:8000.")
        return cls(match["name"] or match["ipv6"], int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def listen(address: Address, purpose: str) -> socket.socket:
    """A listening socket, or an error that says what is in the way."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    # Naming the protocol is what makes asyncio turn Nagle's delay off on each connection.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        listener.close()
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot serve {purpose} on {address}: {cause}.") from None
    return listener


@dataclass(frozen=True)
class Tls:
    """PEM files for both ports. With `client_ca`, every client needs a certificate from it."""

    cert: Path
    key: Path
    client_ca: Path | None = None

    def for_http(self) -> ssl.SSLContext:
        """Also the check of the files, since gRPC does not say what is wrong with them."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        try:
            context.load_cert_chain(self.cert, self.key, password=self._refuse_passphrase)
        except OSError as error:
            raise InputError(
                f"{self.cert} and {self.key} are not a PEM certificate and its key: {error}"
            ) from None
        if self.client_ca is not None:
            context.verify_mode = ssl.CERT_REQUIRED
            try:
                context.load_verify_locations(self.client_ca)
            except OSError as error:
                raise InputError(f"{self.client_ca} is not a PEM certificate: {error}") from None
        return context

    def for_grpc(self) -> grpc.ServerCredentials:
        return grpc.ssl_server_credentials(
            [(self.key.read_bytes(), self.cert.read_bytes())],
            root_certificates=self.client_ca.read_bytes() if self.client_ca else None,
            require_client_auth=self.client_ca is not None,
        )

    def _refuse_passphrase(self) -> str:
        raise InputError(f"{self.key} needs a passphrase. Give the server a key without one.")
