"""Asks a running server how it is doing."""

import ssl
from pathlib import Path
from typing import Any

import httpx

from truemean.errors import InputError

_TIMEOUT = httpx.Timeout(30, connect=5)  # an answer may have to wait for a long solve


class NoAnswer(Exception):
    """The status is unknown. The message says why, and is fit to show."""


def tls_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """Trusts this authority, or else the system's, and shows this client certificate."""
    if bool(cert) != bool(key):
        raise InputError("A client certificate needs both --tls-cert and --tls-key.")
    reading = str(ca)
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            reading = f"{cert} with {key}"
            context.load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise InputError(f"Cannot use {reading}: it must be PEM, with no passphrase.") from None
    except OSError as error:
        raise InputError(f"Cannot read {reading}: {error.strerror}.") from None
    return context


def connect(address: str, scheme: str, token: str | None, tls: ssl.SSLContext) -> httpx.Client:
    """A client for a URL, or for HOST:PORT with this scheme."""
    try:
        url = httpx.URL(address if "://" in address else f"{scheme}://{address}")
        url.host.encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) >= 2**16:
        raise InputError("--http must be HOST:PORT, or a URL that starts with http:// or https://.")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(
        base_url=url, headers=headers, verify=tls, timeout=_TIMEOUT, trust_env=False
    )


def fetch(client: httpx.Client, estimator: str) -> dict[str, Any]:
    """The estimate's JSON, with the list of sensors added, and the latest window as `now`."""
    estimate = _get(client, "v1/estimate", "unknowns", {"estimator": estimator})
    sensors = _get(client, "v1/sensors", "sensors", {})
    estimate |= {"sensors": sensors["sensors"], "notes": sensors.get("notes", [])}
    if "moving" in estimate:  # else the server is from before there were windows
        estimate["now"] = _get(client, "v1/now", "unknowns", {})
    return estimate


def _get(client: httpx.Client, path: str, field: str, query: dict[str, str]) -> dict[str, Any]:
    where = str(client.base_url.copy_with(userinfo=b"")).rstrip("/")
    try:
        response = client.get(path, params=query)
    except httpx.HTTPError as error:
        cause = (str(error) or type(error).__name__).rstrip(".")
        raise NoAnswer(f"No answer from {where}: {cause}.") from None
    body = _object(response)
    if response.is_success and field in body:
        return body
    if response.status_code == httpx.codes.UNAUTHORIZED:
        advice = "Set TRUEMEAN_READ_TOKEN, or give --read-token-file."
        raise NoAnswer(f"{where} needs the right read token. {advice}")
    detail = body.get("detail")
    if response.status_code != httpx.codes.NOT_FOUND and detail and str(detail).isprintable():
        raise NoAnswer(f"{where} answers: {detail}")
    raise NoAnswer(f"{where} does not answer as truemean does (HTTP {response.status_code}).")


def _object(response: httpx.Response) -> dict[str, Any]:
    try:
        body = response.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}
