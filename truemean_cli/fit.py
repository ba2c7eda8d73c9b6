"""`truemean fit`: the server's answer, from a file of readings."""

import json
import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, get_args

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from truemean.estimate import Estimate
from truemean.estimators import EstimatorName
from truemean.files.errors import offering
from truemean.files.numbers import Mark
from truemean.files.problem_file import load
from truemean.files.readings import Readings
from truemean.files.times import TimeFormat
from truemean.fitting import Replay
from truemean.sensor_report import sensor_reports
from truemean_cli import options
from truemean_cli.tables import estimate_table, sensors_table

MOST_SENSORS = 50  # in the table, suspects first
PATIENCE = 1.0  # seconds before progress is shown
LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal

app = typer.Typer(add_completion=False)


def _settles(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Where readings are ambiguous")


@app.command()
def fit(
    problem: options.ProblemPath,
    readings: Annotated[
        Path,
        typer.Argument(
            metavar="READINGS",
            help="Rows of sensor,value with an optional time, or a column per sensor. "
            "- is standard input.",
        ),
    ],
    estimator: Annotated[
        EstimatorName, typer.Option(metavar="NAME", help=f"{', '.join(get_args(EstimatorName))}.")
    ] = "robust",
    max_liars: options.MaxLiars = None,
    half_life: options.HalfLife = None,
    tolerance: options.Tolerance = None,
    sigma: options.Sigma = None,
    as_json: options.Json = False,
    encoding: Annotated[str | None, _settles("NAME", "Their code page, e.g. cp1252.")] = None,
    decimal: Annotated[Mark | None, _settles("MARK", "Their decimal mark: . or ,")] = None,
    time_format: Annotated[
        TimeFormat | None, _settles("FORM", f"{', '.join(get_args(TimeFormat))}.")
    ] = None,
) -> None:
    """Estimate from a file of readings, replayed in order as the server would take them."""
    loaded = load(
        problem, max_liars=max_liars, half_life=half_life, tolerance=tolerance, sigma=sigma
    )
    replay = Replay(loaded, estimator)
    with offering(
        encoding="Or name its code page, as in --encoding cp1252.",
        decimal="Or pass --decimal . or --decimal ,",
        time_format="Or say which with --time-format.",
    ):
        file = Readings(
            "/dev/stdin" if str(readings) == "-" else readings,
            loaded.sensors,
            timed=replay.follows_clock,
            encoding=encoding,
            decimal=decimal,
            time_format=time_format,
        )
        _replay(file, replay)
    for note in replay.notes(file):
        print(f"Note: {note}", file=sys.stderr)
    estimate = replay.finish()
    if as_json:
        print(json.dumps(estimate.to_json()))
    else:
        _show(estimate, replay, file.timed)


def _replay(file: Readings, replay: Replay) -> None:
    """Feed the whole file. If that takes long, show progress on standard error."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, TimeRemainingColumn(), console=console, transient=True)
    task, count = bar.add_task("", total=None), 0
    due = time.monotonic() + (PATIENCE if console.is_terminal else LOG_INTERVAL)
    try:
        for batch in file:
            replay.add(*batch)
            count += len(batch.values)
            done, counted = file.done, f"{count:,} readings"
            bar.update(task, description=counted, completed=done, total=None if done is None else 1)
            if time.monotonic() < due:
                continue
            if console.is_terminal:
                bar.start()
            else:
                print(counted if done is None else f"{counted} ({done:.0%})", file=sys.stderr)
                due = time.monotonic() + LOG_INTERVAL
    finally:
        if bar.live.is_started:
            bar.stop()


def _show(estimate: Estimate, replay: Replay, timed: bool) -> None:
    reports = sensor_reports(replay.problem, replay.statistics, estimate, replay.now)
    sensors = [asdict(report) | ({} if timed else {"age": None}) for report in reports]
    console = Console()
    console.print(estimate_table(estimate.to_json()))
    console.print()
    console.print(sensors_table(sensors, MOST_SENSORS))
