"""`truemean track`: what the server would have said live, from a file of readings."""

import json
import sys
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from truemean.errors import InputError
from truemean.files.errors import counted, os_errors
from truemean.files.problem_file import load
from truemean.limits import within_memory
from truemean.problem import Problem
from truemean.tracking.recording import Recording, one_quantity
from truemean.tracking.result import Track
from truemean_cli import notes, options, reading
from truemean_cli.tables import duration, estimate_table, incidents_table, when

MOST_ROWS = 40
_PICTURES = (".png", ".svg", ".pdf")

app = typer.Typer(add_completion=False)


@app.command()
def track(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="[PROBLEM] READINGS",
            help=f"READINGS: {reading.HELP} With no PROBLEM, all sensors read one quantity and "
            "their tolerance is learned.",
        ),
    ],
    window: options.Window = None,
    max_liars: options.MaxLiars = None,
    max_faults: options.MaxFaults = None,
    tolerance: options.Tolerance = None,
    sigma: options.Sigma = None,
    half_life: Annotated[
        str | None, typer.Option(metavar="TIME", help="As for fit. It changes no window.")
    ] = None,
    as_json: options.Json = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print a line per window and unknown.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as PNG, SVG or PDF.")
    ] = None,
    sensor_column: reading.SensorColumn = None,
    value_column: reading.ValueColumn = None,
    time_column: reading.TimeColumn = None,
    where: reading.Where = None,
    skip_unknown: reading.SkipUnknown = False,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    time_format: reading.Times = None,
) -> None:
    """Follow a moving quantity through a file of readings, and list the incidents."""
    _require_sense(paths, as_json and as_csv, plot)
    flags: dict[str, Any] = {"window": window, "max_liars": max_liars, "max_faults": max_faults}
    flags |= {"tolerance": tolerance, "sigma": sigma, "half_life": half_life}
    settings = {key: value for key, value in flags.items() if value is not None}
    with notes.noting():
        problem = load(paths[0], **settings) if len(paths) == 2 else None
    file = reading.opened(
        paths[-1],
        problem.sensors if problem else None,
        True,
        sensor_column=sensor_column,
        value_column=value_column,
        time_column=time_column,
        where=reading.conditions(where),
        skip_unknown=skip_unknown,
        encoding=encoding,
        decimal=decimal,
        time_format=time_format,
    )
    problem = problem or one_quantity(file.sensors, **settings)
    recording = Recording(problem, reading.with_progress(file))
    notes.show([*file.notes, *recording.notes])
    with within_memory(problem), reading.progress() as show:
        found = recording.track(lambda done, total: show(f"{done:,} windows", done / total))

    if plot:
        from truemean.tracking.plot import figure

        with os_errors(plot):
            figure(found, problem.units).savefig(plot, dpi=110)
    if as_json:
        print(json.dumps(found.to_json()))
    elif as_csv:
        sys.stdout.writelines(found.to_csv())
    else:
        _summarise(found, problem)


def _require_sense(paths: list[Path], both_forms: bool, plot: Path | None) -> None:
    if len(paths) > 2:
        raise InputError("Give one file of readings, with or without a problem before it.")
    if both_forms:
        raise InputError("Choose one of --json and --csv.")
    if plot and plot.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a name that ends in one of {', '.join(_PICTURES)}.")
    if plot and not plot.parent.is_dir():
        raise InputError(f"There is no folder {plot.parent} for the plot.")
    if plot and not find_spec("matplotlib"):
        raise InputError("--plot needs matplotlib: pip install 'truemean[plot]'")


def _summarise(found: Track, problem: Problem) -> None:
    sensors = len(problem.sensors) - len(problem.equals)
    console = Console(highlight=False)
    statuses = ", ".join(f"{n:,} {status}" for status, n in Counter(found.status).most_common())
    period = f"from {when(found.since[0])} to {when(found.until[-1])} UTC"
    console.print(Text(f"{counted(sensors, 'sensor')}, {period}."))
    windows = f"{counted(len(found.windows), 'window')} of {duration(found.window)}"
    console.print(Text(f"{windows}: {statuses}."))
    if worst := next((each for each in found.windows if each.status == "inconsistent"), None):
        console.print(Text(f"At {when(worst.since or 0)}: {worst.reason}", "red"))
    console.print()
    units = dict(zip(problem.sensors, problem.sensor_units, strict=True))
    incidents = [each.to_json() | {"unit": units[each.sensor]} for each in found.incidents]
    console.print(incidents_table(incidents, MOST_ROWS) if incidents else Text("No incidents."))
    console.print()
    console.print(estimate_table(found.windows[-1].to_json() | {"expanded": None}, MOST_ROWS))
