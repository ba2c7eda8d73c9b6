"""How `fit` and `track` take a file of readings: its flags, and progress through it."""

import pathlib
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Literal, NamedTuple, get_args

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from truemean.files.batch import Batch
from truemean.files.errors import offering
from truemean.files.numbers import Mark
from truemean.files.readings import Readings
from truemean.files.times import TimeFormat

PATIENCE = 1.0  # seconds before progress is shown
LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal

HELP = "Rows of sensor,value with an optional time, or a column per sensor. - is standard input."


def _settles(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Where readings are ambiguous")


Path = Annotated[pathlib.Path, typer.Argument(metavar="READINGS", help=HELP)]
Encoding = Annotated[str | None, _settles("NAME", "Their code page, e.g. cp1252.")]
Decimal = Annotated[Mark | None, _settles("MARK", "Their decimal mark: . or ,")]
Times = Annotated[TimeFormat | None, _settles("FORM", f"{', '.join(get_args(TimeFormat))}.")]


class Form(NamedTuple):
    """What settles how a file is written."""

    encoding: str | None
    decimal: Mark | None
    time_format: TimeFormat | None


@contextmanager
def opened(
    path: pathlib.Path, sensors: Sequence[str] | None, timed: bool | Literal["optional"], form: Form
) -> Iterator[Readings]:
    """The file. Within the block, an ambiguity's message names the flag that settles it."""
    with offering(
        encoding="Or name its code page, as in --encoding cp1252.",
        decimal="Or pass --decimal . or --decimal ,",
        time_format="Or say which with --time-format.",
    ):
        source = "/dev/stdin" if str(path) == "-" else path
        yield Readings(source, sensors, timed=timed, **form._asdict())


def with_progress(file: Readings) -> Iterator[Batch]:
    """The file's batches."""
    count = 0
    with progress() as show:
        for batch in file:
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
