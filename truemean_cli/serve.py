"""`truemean serve`: run the server."""

import logging
import os
import resource
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from server_service import server
from server_service.http.origins import origin
from server_service.network import Address, Tls
from server_service.sources import Sources
from server_service.store import DEFAULT_STATE
from server_service.webhook import address
from truemean.errors import InputError
from truemean_cli.options import (
    HalfLife,
    MaxFaults,
    MaxLiars,
    ProblemPath,
    Sigma,
    Tolerance,
    Window,
)
from truemean_cli.read_token import read_token
from truemean_cli.state import State

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    problem_path: ProblemPath,
    http: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to serve the HTTP API and the dashboard.")
    ] = "127.0.0.1:8000",
    grpc: Annotated[
        str, Option(metavar="HOST:PORT", help="Where workers connect.")
    ] = "127.0.0.1:50051",
    state: State = DEFAULT_STATE,
    algorithm1: Annotated[
        bool, Option("--algorithm1", help="Also run the paper's iteration to the letter.")
    ] = False,
    truth: Annotated[
        Path | None, Option(metavar="FILE", help="The true mean, only to show beside the estimate.")
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(metavar="FILE", help="A PEM certificate: serve TLS on both ports.")
    ] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, Option(metavar="FILE", help="Require client certificates from this authority.")
    ] = None,
    read_token_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="Require this token of readers. Or set TRUEMEAN_READ_TOKEN."),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        Option(
            metavar="URL",
            envvar="TRUEMEAN_ALLOW_ORIGIN",
            help="Let pages from this origin read the API. May be repeated.",
        ),
    ] = None,
    webhook: Annotated[
        str | None,
        Option(
            metavar="URL",
            envvar="TRUEMEAN_WEBHOOK",
            help="Post each incident's start and end, and each change of status, as JSON.",
        ),
    ] = None,
    replace_problem: Annotated[
        bool,
        Option("--replace-problem", help="Take over a state that seems to be another problem's."),
    ] = False,
    max_liars: MaxLiars = None,
    half_life: HalfLife = None,
    tolerance: Tolerance = None,
    sigma: Sigma = None,
    window: Window = None,
    max_faults: MaxFaults = None,
) -> None:
    """Take measurements over gRPC and HTTP, and serve the estimate, until SIGTERM or Ctrl-C.

    SIGHUP makes it read the problem and the certificates again.
    """
    overrides = {
        "max_liars": max_liars,
        "half_life": half_life,
        "tolerance": tolerance,
        "sigma": sigma,
        "window": window,
        "max_faults": max_faults,
    }
    settings = server.Settings(
        state=state,
        http=Address.parse(http),
        grpc=Address.parse(grpc),
        tls=_tls(tls_cert, tls_key, tls_client_ca),
        read_token=read_token(read_token_file),
        origins=tuple(map(origin, allow_origin or [])),
        replace_problem=replace_problem,
        webhook=address(webhook) if webhook else None,
    )
    _set_up_logging()
    _allow_many_connections()
    server.run(Sources(problem_path, overrides, truth, algorithm1), settings)


def _tls(cert: Path | None, key: Path | None, client_ca: Path | None) -> Tls | None:
    if cert and key:
        return Tls(cert, key, client_ca)
    if cert or key or client_ca:
        raise InputError("TLS needs both --tls-cert and --tls-key.")
    return None


def _set_up_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("server_service").setLevel(logging.INFO)
    # gRPC logs each garbled call and failed handshake, which would let anyone fill the disk.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    logging.getLogger("grpc").setLevel(logging.CRITICAL)


def _allow_many_connections() -> None:
    """Each worker takes a file descriptor, and the usual soft limit is 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):  # macOS reports no hard limit, but has one
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
