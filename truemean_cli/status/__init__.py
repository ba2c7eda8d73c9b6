"""`truemean status`: a running server's estimate and sensors."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text
from typer import Option

from truemean_cli import options
from truemean_cli.read_token import read_token
from truemean_cli.status.client import NoAnswer, connect, fetch, tls_context
from truemean_cli.tables import Json, estimate_table, sensors_table

WATCH_SECONDS = 1.0
_MOST_ROWS = 40

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


class Exit(IntEnum):
    """The exit codes of monitoring plug-ins."""

    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


@app.command()
def main(
    http: Annotated[
        str, Option(metavar="HOST:PORT", help="The server's HTTP address, or its URL.")
    ] = "127.0.0.1:8000",
    estimator: Literal["robust", "l1", "two-timescale", "algorithm1", "least-squares"] = "robust",
    watch: Annotated[bool, Option("--watch", help="Ask every second, until Ctrl-C.")] = False,
    as_json: options.Json = False,
    every_row: Annotated[bool, Option("--all", help="Do not cut long tables short.")] = False,
    strict: Annotated[
        bool, Option("--strict", help="Also exit 1 if any sensor, or the latest window, is not ok.")
    ] = False,
    read_token_file: Annotated[
        Path | None, Option(metavar="FILE", help="The read token. Or set TRUEMEAN_READ_TOKEN.")
    ] = None,
    tls_ca: Annotated[
        Path | None, Option(metavar="FILE", help="Trust this authority, not the system's.")
    ] = None,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="A client certificate.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
) -> None:
    """Show a running server's estimate and sensors.

    Exits 0 if the status is ok, 1 if waiting or degraded, 2 if inconsistent, 3 with no answer.
    """
    scheme = "https" if tls_ca or tls_cert else "http"
    tls = tls_context(tls_ca, tls_cert, tls_key)
    console = Console(highlight=False)
    with connect(http, scheme, read_token(read_token_file), tls) as client:
        polls = _polls(partial(fetch, client, estimator))
        most = None if every_row else _MOST_ROWS
        if watch:
            with suppress(KeyboardInterrupt):
                _watch(console, polls, as_json, most)
            return
        status = next(polls)
    if as_json:
        print(json.dumps(status, indent=2))
    else:
        # On standard output even if it is an error: that is what a monitoring system shows.
        console.print(report(status, most), soft_wrap="error" in status)
    sys.exit(exit_code(status, strict))


def report(status: Json, most: int | None) -> RenderableType:
    """What `--json` prints, for people. Each table has at most `most` rows, if given."""
    if "error" in status:
        return Text(status["error"], "red")
    warning = [Text(status["warning"], "bold red")] if status.get("warning") else []
    sensors = sensors_table(status["sensors"], most)
    now = (
        [estimate_table(status["now"] | {"expanded": None}, most), Text()]
        if "now" in status
        else []
    )
    notes = [Text(f"Note: {note}", "yellow") for note in status.get("notes", [])]
    return Group(*warning, estimate_table(status, most), Text(), *now, sensors, *notes)


def exit_code(status: Json, strict: bool) -> Exit:
    """How bad things are. A suspect alone is no warning: the estimate holds without it."""
    if "error" in status:
        return Exit.UNKNOWN
    if status["status"] == "inconsistent" or status.get("warning"):
        return Exit.CRITICAL
    states = [sensor["state"] for sensor in status["sensors"]]
    troubled = strict and any(state != "ok" for state in [*states, *_now_once_known(status)])
    return Exit.WARNING if status["status"] != "ok" or troubled else Exit.OK


def _now_once_known(status: Json) -> list[str]:
    now = status.get("now")
    return [now["status"]] if now and now["since"] is not None else []


def _polls(ask: Callable[[], Json]) -> Iterator[Json]:
    while True:
        try:
            yield ask()
        except NoAnswer as error:
            yield {"error": str(error)}
        time.sleep(WATCH_SECONDS)


def _watch(console: Console, polls: Iterator[Json], as_json: bool, most: int | None) -> None:
    if as_json:
        for status in polls:
            print(json.dumps(status), flush=True)
    elif not console.is_terminal:
        for status in polls:
            console.print(_stamp(), report(status, most), Text())
    else:
        with Live(console=console, auto_refresh=False) as live:
            for status in polls:
                live.update(Group(_stamp(), _fitted(console, status, most)), refresh=True)


def _stamp() -> Text:
    return Text(time.strftime("%Y-%m-%d %H:%M:%S"), "dim")


def _fitted(console: Console, status: Json, most: int | None) -> RenderableType:
    """With the tables cut to the screen, or the suspects would be below its edge."""
    while most and most > 1 and len(console.render_lines(report(status, most))) >= console.height:
        most = most * 3 // 4
    return report(status, most)
