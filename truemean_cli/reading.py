"""How `fit` and `track` take a file of readings: its flags, and progress through it."""

import pathlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Literal, Unpack, get_args

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from truemean.errors import InputError
from truemean.files.batch import Batch
from truemean.files.choice import Options
from truemean.files.numbers import Mark
from truemean.files.readings import Readings
from truemean.files.times import TimeFormat

PATIENCE = 1.0  # seconds before progress is shown
LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal

HELP = "Rows of sensor,value with an optional time, or a column per sensor. - is standard input."
_FLAGS = {
    "encoding": "Or name its code page, as in --encoding cp1252.",
    "decimal": "Or pass --decimal . or --decimal ,",
    "time_format": "Or say which with --time-format.",
    "sensor_column": "Name the column of sensors with --sensor-column.",
    "value_column": "Say which to read, as in --value-column {0!r}.",
    "time_column": "Name the column of times with --time-column, or pass --time-column none.",
    "where": "Choose one, as in --where '{0}={1}', or take all with --where '{0}=*'.",
    "skip_unknown": "To pass over sensors that the problem lacks, pass --skip-unknown.",
}
_CHOOSING = "Which columns and rows"


def _chooses(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_CHOOSING)


def _settles(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Where readings are ambiguous")


Path = Annotated[pathlib.Path, typer.Argument(metavar="READINGS", help=HELP)]
SensorColumn = Annotated[
    str | None, _chooses("NAME", "The column that says whose each row is: a heading, or 1, 2…")
]
ValueColumn = Annotated[
    list[str] | None, _chooses("NAME", "The column of values. In a wide file, repeat it.")
]
TimeColumn = Annotated[
    list[str] | None, _chooses("NAME", "The column of times, or none. Repeat for date and hour.")
]
Where = Annotated[
    list[str] | None, _chooses("NAME=CELL", "Keep the rows that have this cell. May be repeated.")
]
SkipUnknown = Annotated[
    bool,
    typer.Option(
        "--skip-unknown",
        help="Pass over sensors that the problem lacks.",
        rich_help_panel=_CHOOSING,
    ),
]
Encoding = Annotated[str | None, _settles("NAME", "Their code page, e.g. cp1252.")]
Decimal = Annotated[Mark | None, _settles("MARK", "Their decimal mark: . or ,")]
Times = Annotated[TimeFormat | None, _settles("FORM", f"{', '.join(get_args(TimeFormat))}.")]


def conditions(where: list[str] | None) -> dict[str, list[str]]:
    """By column, the cells that `--where` allows."""
    allowed: dict[str, list[str]] = {}
    for condition in where or ():
        column, equals, cell = (part.strip() for part in condition.partition("="))
        if not column or not equals:
            raise InputError(f"--where needs a column and a cell, as in unit=C; not {condition!r}.")
        allowed.setdefault(column, []).append(cell)
    return allowed


def opened(
    path: pathlib.Path,
    sensors: Sequence[str] | None,
    timed: bool | Literal["optional"],
    **options: Unpack[Options],
) -> Readings:
    """The file, with its sensors found. An ambiguity's message names the flag that settles it."""
    source = "/dev/stdin" if str(path) == "-" else path
    file = Readings(source, sensors, timed=timed, fixes=_FLAGS, **options)
    file.find_sensors(lambda batches: with_progress(file, batches))
    return file


def with_progress(file: Readings, batches: Iterable[Batch] | None = None) -> Iterator[Batch]:
    """The file's batches, or these that are being read from it."""
    count = 0
    with progress() as show:
        for batch in batches or file:
            yield batch
            count += len(batch.values)
            show(f"{count:,} readings", file.done)


@contextmanager
def progress() -> Iterator[Callable[[str, float | None], None]]:
    """Takes what has been done and its share of all. If that takes long, it is shown."""
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn())
    bar = Progress(*columns, TimeRemainingColumn(), console=console, transient=True)
    task = bar.add_task("", total=None)
    due = time.monotonic() + (PATIENCE if console.is_terminal else LOG_INTERVAL)

    def show(what: str, done: float | None) -> None:
        nonlocal due
        bar.update(task, description=what, completed=done, total=None if done is None else 1)
        if time.monotonic() < due:
            return
        if console.is_terminal:
            bar.start()
        else:
            print(what if done is None else f"{what} ({done:.0%})", file=sys.stderr)
            due = time.monotonic() + LOG_INTERVAL

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
