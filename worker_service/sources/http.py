"""Readings from an HTTP endpoint."""

import time

import httpx

from truemean.errors import InputError
from worker_service.channel import Tls
from worker_service.sources import Readings, SourceError, cause
from worker_service.sources.formats import Format
from worker_service.sources.polled import Polled, Schedule, bounded
from worker_service.sources.text import read_document


def client_for(
    url: str, secret: str | None, timeout: float, tls: Tls | None = None
) -> httpx.Client:
    """A client that connects directly. By default it trusts the system's authorities.

    `secret` is the password of the URL's user, or a bearer token if the URL names no user.
    """
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host:
        raise InputError("A URL must look like http://HOST:PORT/PATH, or start with https://.")
    if secret and not parts.username and not (secret.isascii() and secret.isprintable()):
        raise InputError("A bearer token must be one line of ASCII.")
    return httpx.Client(
        auth=(parts.username, secret) if secret and parts.username else None,
        headers={"Authorization": f"Bearer {secret}"} if secret and not parts.username else None,
        timeout=timeout,
        follow_redirects=True,
        verify=(tls or Tls()).context,
        trust_env=False,
    )


class Endpoint(Polled):
    """GETs a URL. Only a successful answer is read."""

    def __init__(
        self, url: str, parse: Format, schedule: Schedule, secret: str | None = None
    ) -> None:
        self._client = client_for(url, secret, schedule.timeout)
        self._url, self._parse = url, parse
        super().__init__(str(httpx.URL(url).copy_with(userinfo=b"", query=None)), schedule)

    def poll(self) -> Readings:
        deadline, body = time.monotonic() + self.schedule.timeout, b""
        try:
            with self._client.stream("GET", self._url) as response:
                if not response.is_success:
                    raise SourceError(f"HTTP {response.status_code} {response.reason_phrase}")
                for chunk in response.iter_bytes():
                    body = bounded(body + chunk)
                    if time.monotonic() > deadline:
                        raise self.too_late()
        except httpx.TimeoutException:
            raise self.too_late() from None
        except httpx.HTTPError as error:
            raise SourceError(cause(error)) from None
        return read_document(body, self._parse)
