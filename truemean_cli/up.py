"""`truemean up`: the testbed as local processes."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated

import httpx
import typer
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text
from typer import Option

from truemean_cli.testbed import display, local
from truemean_cli.testbed.flags import ProblemFlags, ScenarioFlags, grouped_flags
from truemean_cli.testbed.processes import Processes
from truemean_cli.testbed.scenario import Scenario

# Seconds between tables: on a terminal, where each replaces the last, and in a log.
_LIVE, _LOGGED = 1.0, 5.0

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
@grouped_flags
def up(
    problem: ProblemFlags,
    simulation: ScenarioFlags,
    http: Annotated[
        str, Option(metavar="HOST:PORT", help="For the API and the dashboard.")
    ] = "127.0.0.1:8000",
    grpc: Annotated[str, Option(metavar="HOST:PORT", help="For the workers.")] = "127.0.0.1:50051",
    state: Annotated[
        str | None,
        Option(metavar="DIR", help="Keep the state here. Default: keep nothing after the run."),
    ] = None,
    sync: Annotated[
        bool, Option("--sync", help="Step the iterative estimators once per round.")
    ] = False,
    moving: Annotated[
        bool, Option("--moving", help="Move the truth, while faults come and go.")
    ] = False,
) -> None:
    """Run a server and simulated workers, some of them lying, until Ctrl-C."""
    loaded = problem.load()
    if sync:
        loaded.mode = "sync"
    scenario = simulation.moving(loaded) if moving else simulation.scenario(loaded)
    console = Console(highlight=False, markup=False, emoji=False)
    # SIGINT is here too, because a shell's background job starts with it ignored.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # The server reloads on SIGHUP, so it would outlive a terminal that closes. nohup still works.
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), Processes() as processes:
            console.print(display.introduction(scenario), soft_wrap=True)
            testbed = local.start(processes, scenario, http, grpc, state)
            where = f"Dashboard and API: {testbed.url}  gRPC: {testbed.grpc}  Ctrl-C stops it."
            console.print(where, soft_wrap=True)
            _show(console, _frames(testbed, scenario))
    except local.ServerDied as error:
        sys.exit(str(error))


def _frames(testbed: local.Testbed, scenario: Scenario) -> Iterator[RenderableType]:
    with httpx.Client(base_url=testbed.url, timeout=30, trust_env=False) as client:
        while True:
            notices = [Text(line, "yellow") for line in testbed.notices()]
            yield Group(*notices, Text(), display.report(client, scenario, time.time()))


def _show(console: Console, frames: Iterator[RenderableType]) -> None:
    if not console.is_terminal:
        for frame in frames:
            console.print(frame)
            time.sleep(_LOGGED)
    with Live(console=console, auto_refresh=False) as live:
        for frame in frames:
            live.update(frame, refresh=True)
            time.sleep(_LIVE)
