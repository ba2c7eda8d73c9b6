"""Where and how the server listens: addresses, sockets and certificates."""

import socket
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import grpc

from truemean.addresses import Address
from truemean.errors import InputError

__all__ = ["Address", "Certificates", "Identity", "Tls", "listen"]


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


class Identity(NamedTuple):
    """One reading of the certificate files, in the form that each port takes."""

    http: ssl.SSLContext
    grpc: grpc.ServerCertificateConfiguration


@dataclass(frozen=True)
class Tls:
    """PEM files for both ports. With `client_ca`, every client needs a certificate from it."""

    cert: Path
    key: Path
    client_ca: Path | None = None

    def load(self) -> Identity:
        """Read and check the files, or raise `InputError`."""
        key, cert, client_ca = before = self._contents()
        context = self._context()  # also the check, since gRPC does not say what is wrong
        if self._contents() != before:
            raise InputError(f"{self.cert} or its key changed while it was being read. Try again.")
        return Identity(
            context, grpc.ssl_server_certificate_configuration([(key, cert)], client_ca)
        )

    def _contents(self) -> tuple[bytes, bytes, bytes | None]:
        try:
            client_ca = self.client_ca.read_bytes() if self.client_ca else None
            return self.key.read_bytes(), self.cert.read_bytes(), client_ca
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None

    def _context(self) -> ssl.SSLContext:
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

    def _refuse_passphrase(self) -> str:
        raise InputError(f"{self.key} needs a passphrase. Give the server a key without one.")


class Certificates:
    """Both ports' TLS. Each new connection gets the `present` identity, and keeps it."""

    def __init__(self, files: Tls) -> None:
        self.files, self.present = files, files.load()

    def for_http(self) -> ssl.SSLContext:
        """A context that stands for whichever is the present one."""
        context = _Forwarding(ssl.PROTOCOL_TLS_SERVER)
        context.certificates = self
        return context

    def for_grpc(self) -> grpc.ServerCredentials:
        """Credentials that ask for the present identity before each handshake."""
        given = self.present

        def renewed() -> grpc.ServerCertificateConfiguration | None:
            nonlocal given
            before, given = given, self.present
            return None if given is before else given.grpc

        return grpc.dynamic_ssl_server_credentials(
            given.grpc,
            renewed,  # type: ignore[arg-type]  # the stubs forget that None means "unchanged"
            require_client_authentication=self.files.client_ca is not None,
        )


class _Forwarding(ssl.SSLContext):
    """Loading new files into one context could not make it forget an authority or a session."""

    certificates: Certificates

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return self.certificates.present.http.wrap_bio(*arguments, **options)
