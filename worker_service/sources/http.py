"""Readings from an HTTP endpoint."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING

from truemean.errors import InputError
from worker_service.channel import Tls
from worker_service.sources import Readings, SourceError, cause
from worker_service.sources.formats import Format
from worker_service.sources.kinds import Kind, Reader, agreed, secret_of
from worker_service.sources.polled import POLLED, Polled, Schedule, bounded, one_poll
from worker_service.sources.text import read_document

if TYPE_CHECKING:
    import httpx

_SYSTEM = Tls()  # one for all, as its authorities take a megabyte


def client_for(
    url: str, secret: str | None, timeout: float, tls: Tls | None = None, digest: bool = False
) -> "httpx.Client":
    """A client that connects directly. By default it trusts the system's authorities.

    `secret` is the password of the URL's user, or a bearer token if the URL names no user.
    """
    import httpx

    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host:
        raise InputError("A URL must look like http://HOST:PORT/PATH, or start with https://.")
    if secret and not parts.username and not (secret.isascii() and secret.isprintable()):
        raise InputError("A bearer token must be one line of ASCII.")
    if digest and not (parts.username and (secret or parts.password)):
        raise InputError("--digest needs USER@ in the URL, and a password.")
    scheme = httpx.DigestAuth if digest else httpx.BasicAuth
    return httpx.Client(
        auth=scheme(parts.username, secret or parts.password) if parts.username else None,
        headers={"Authorization": f"Bearer {secret}"} if secret and not parts.username else None,
        timeout=timeout,
        follow_redirects=True,
        verify=(tls or _SYSTEM).context,
        trust_env=False,
    )


class Endpoint(Polled):
    """GETs a URL. Only a successful answer is read."""

    def __init__(
        self,
        url: str,
        parse: Format,
        schedule: Schedule,
        secret: str | None = None,
        digest: bool = False,
    ) -> None:
        import httpx

        self._client = client_for(url, secret, schedule.timeout, digest=digest)
        self._url, self._parse, self._digest = url, parse, digest
        super().__init__(str(httpx.URL(url).copy_with(userinfo=b"", query=None)), schedule)

    def poll(self) -> Readings:
        import httpx

        deadline, body = time.monotonic() + self.schedule.timeout, b""
        try:
            with self._client.stream("GET", self._url) as response:
                if not response.is_success:
                    raise SourceError(self._refusal(response))
                for chunk in response.iter_bytes():
                    body = bounded(body + chunk)
                    if time.monotonic() > deadline:
                        raise self.too_late()
        except httpx.TimeoutException:
            raise self.too_late() from None
        except httpx.HTTPError as error:
            raise SourceError(cause(error)) from None
        except (NotImplementedError, KeyError) as error:  # httpx, on a kind of digest it lacks
            raise SourceError(f"its authentication is not supported: {error}") from None
        return read_document(body, self._parse)

    def _refusal(self, response: "httpx.Response") -> str:
        asked = "digest " in response.headers.get("www-authenticate", "").lower()
        hint = "; it asks for --digest" if asked and not self._digest else ""
        return f"HTTP {response.status_code} {response.reason_phrase}{hint}"


def _open(readers: Sequence[Reader]) -> Endpoint:
    settings, digest = readers[0].settings, bool(agreed(readers, "digest"))
    return Endpoint(settings["poll"], *one_poll(readers), secret_of(settings), digest)


KINDS = [
    Kind(
        "--poll URL",
        "GET a URL at an interval.",
        _open,
        own={"--digest": "Give the URL's password by digest authentication."},
        takes=(*POLLED, "secret_file"),
        place=lambda settings: (settings["poll"], secret_of(settings)),
    )
]
