"""`truemean state`: back up or move a server's state, or reset one sensor."""

import time
from typing import Annotated

import typer
from typer import Argument, Option

from server_service import store
from server_service.store import changes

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
    help="Back up or move a server's state, or reset one sensor.",
)


@app.command()
def backup(
    folder: Annotated[str, Argument(metavar="DIR", help="A new folder for the copy.")],
    state: State = store.DEFAULT_STATE,
) -> None:
    """Copy the state, even while servers run. To restore, serve with --state DIR."""
    with store.connect(state, create=False) as source:
        copy = store.copy(source, folder)
    print(f"Copied {source.name} to {copy}. The copy holds the tokens: keep it private.")


@app.command()
def reset(
    sensor: Annotated[str, Argument(metavar="SENSOR", help="The sensor's name.")],
    state: State = store.DEFAULT_STATE,
) -> None:
    """Forget one sensor's measurements, as after a repair. Running servers follow."""
    with store.connect(state, create=False) as database:
        changes.reset(database, sensor, time.time())
    print(f"Forgot the measurements of {sensor}.")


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
