"""`truemean state`: back up, restore or move a server's state, or reset one sensor."""

import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from typer import Argument, Option

from server_service import store
from server_service.store import actions, changes
from server_service.store.errors import Occupied
from truemean.errors import InputError
from truemean.files.errors import os_errors

State = Annotated[
    str,
    Option(
        metavar="DIR|URL",
        envvar="TRUEMEAN_STATE",
        help="Where the server keeps its state: a folder, or postgresql://...",
    ),
]

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    help="Back up, restore or move a server's state, or reset one sensor.",
)


@app.command()
def backup(
    folder: Annotated[
        str, Argument(metavar="DIR", help="A new folder for the copy, or - for standard output.")
    ],
    state: State = store.DEFAULT_STATE,
) -> None:
    """Copy the state, even while servers run."""
    piped = folder == "-"
    with store.connect(state, create=False, standby=True) as source:
        copy = _to_output(source) if piped else store.copy(source, folder)
        # A full disk or a standby is no reason to fail a backup that has been made.
        with suppress(store.StoreUnavailable), source.writing():
            actions.record(source, time.time(), "backup", f"To {copy}.")
    print(
        f"Copied {source.name} to {copy}. The copy holds the tokens: keep it private.",
        file=sys.stderr if piped else sys.stdout,
    )


def _to_output(source: store.Database) -> str:
    if sys.stdout.isatty():
        raise InputError(
            "A terminal would garble the backup. Redirect it to a file, and give `exec` its -T."
        )
    with os_errors(Path("standard output")), TemporaryDirectory(prefix="truemean-") as folder:
        with Path(store.copy(source, folder)).open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    return "standard output"


@app.command()
def restore(
    backup: Annotated[
        str, Argument(metavar="BACKUP", help="Its folder or its file, or - for standard input.")
    ],
    state: State = store.DEFAULT_STATE,
    force: Annotated[bool, Option("--force", help="Replace the state that is there.")] = False,
) -> None:
    """Put a backup in the place of a state. Stop the servers first."""
    with TemporaryDirectory(prefix="truemean-") as folder:
        path, name = Path(backup).expanduser(), None
        if backup == "-":
            path, name = Path(folder, "piped"), "standard input"
            with os_errors(Path(name)), path.open("wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            restored, aside = store.restore(path, state, replace=force, name=name)
        except Occupied as error:
            raise InputError(f"{error} Give --force to replace it.") from None
    print(f"Restored {restored} from {name or path}.")
    if aside:
        print(f"The files that it replaced are in {aside}.")


@app.command()
def reset(
    sensor: Annotated[str, Argument(metavar="SENSOR", help="The sensor's name.")],
    state: State = store.DEFAULT_STATE,
) -> None:
    """Forget one sensor's measurements, as after a repair. Running servers follow."""
    with store.connect(state, create=False) as database:
        changes.reset(database, sensor, time.time())
    print(f"Forgot the measurements of {sensor} in {database.name}.")


@app.command()
def move(
    destination: Annotated[
        str, Argument(metavar="URL|DIR", help="An empty PostgreSQL database, or a new folder.")
    ],
    state: State = store.DEFAULT_STATE,
) -> None:
    """Carry a stopped server's state over to PostgreSQL, or back. The original is kept."""
    with store.connect(state, create=False) as source:
        if not source.claim():
            raise store.StateError(
                f"A server is using {source.name}. Stop it first, or what it acknowledges from"
                " now on would be left behind."
            )
        copy = store.copy(source, destination)
    print(f"Copied {source.name} to {copy}. From now on, serve only the new state.")
