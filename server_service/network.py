"""Where and how the server listens: addresses, sockets and certificates."""

import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc

from truemean.addresses import Address
from truemean.errors import InputError

__all__ = ["Address", "Tls", "listen"]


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
