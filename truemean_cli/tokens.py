"""`truemean tokens`: print, replace, install or hand out the tokens."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from server_service import store, tokens
from server_service.ledger import POLL_SECONDS
from truemean.errors import InputError
from truemean.files import problem_file
from truemean_cli.options import ProblemPath
from truemean_cli.state import State

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    problem_path: ProblemPath,
    state: State = store.DEFAULT_STATE,
    rotate: Annotated[
        list[str] | None,
        Option(metavar="SENSOR", help="Replace this sensor's token. May be repeated."),
    ] = None,
    host: Annotated[
        str | None, Option(metavar="NAME", help="Print this host's token instead, bare.")
    ] = None,
    hosts: Annotated[
        bool, Option("--hosts", help="Print, --rotate or --load hosts' tokens, not sensors'.")
    ] = False,
    admin: Annotated[bool, Option("--admin", help="Print the admin token instead, bare.")] = False,
    rotate_admin: Annotated[
        bool, Option("--rotate-admin", help="Replace the admin token, and print it.")
    ] = False,
    load: Annotated[
        Path | None,
        Option(metavar="FILE", help='Install these tokens, silently: {"sensor": "token"}.'),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write each token to DIR/ROW/token instead of printing it."),
    ] = None,
) -> None:
    """Print each sensor's token, the same every time. A running server follows any change."""
    # Tokens do not depend on max_liars, whose default a one-row matrix could not meet.
    problem = problem_file.load(problem_path, max_liars=0)
    if host is not None and (admin or rotate_admin):
        raise InputError("Give only one of --host and --admin: each prints one bare token.")
    if hosts and out:
        raise InputError("--out writes the sensors' tokens. For a host's, give --host NAME.")
    if hosts and not any(problem.hosts):
        raise InputError(f"No sensor in {problem_path} has a host.")
    holder_of = partial(tokens.of_host if hosts else tokens.of_sensor, problem)
    bare = None if host is None else tokens.of_host(problem, host)
    if host is not None and rotate and not hosts:
        raise InputError("To replace a host's token, give --hosts --rotate NAME.")
    changes = _read(load, holder_of) if load else {}
    changes |= {holder_of(name): tokens.new_token() for name in rotate or []}
    if rotate_admin:
        changes[tokens.ADMIN] = tokens.new_token()

    # Rotating in a state made by a typo would leave the real token alive.
    with store.connect(state, create=not (rotate or rotate_admin)) as database:
        tokens.install(database, changes)
        issued = tokens.issue(database, tokens.holders(problem))
    if changes:  # let running servers notice, so that a new token works as soon as it is shown
        time.sleep(2 * POLL_SECONDS)
    if out:
        _hand_out({problem.row(name) + 1: issued[name] for name in tokens.sensors(problem)}, out)
    if admin or rotate_admin or bare:
        print(issued[bare or tokens.ADMIN])
    elif not (out or load):
        names = tokens.hosts(problem) if hosts else tokens.sensors(problem)
        print(json.dumps({name: issued[holder_of(name)] for name in names}, indent=2))


def _read(path: Path, holder_of: Callable[[str], str]) -> dict[str, str]:
    try:
        given = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}).") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not JSON.") from None
    if not isinstance(given, dict) or not all(isinstance(each, str) for each in given.values()):
        raise InputError(f'{path} must hold one JSON object: {{"sensor": "token", ...}}.')
    try:
        return {holder_of(name): token for name, token in given.items()}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _hand_out(by_row: Mapping[int, str], out: Path) -> None:
    """Folders go by number, since a sensor's name need not be fit for a path."""
    try:
        for number, token in by_row.items():
            folder = out / str(number)
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Private from its first byte, and swapped in whole under a worker that may be reading.
            descriptor, draft = tempfile.mkstemp(dir=folder)
            with os.fdopen(descriptor, "w") as file:
                print(token, file=file)
            Path(draft).replace(folder / "token")
    except OSError as error:
        raise InputError(f"Cannot write the tokens to {out}: {error.strerror}.") from None
