"""`truemean tokens`: print, replace, install or hand out the tokens."""

import json
import os
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from server_service import store, tokens
from server_service.ledger import POLL_SECONDS
from truemean.errors import InputError
from truemean.files import problem_file
from truemean.problem import Problem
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
    changes = _read(load, problem) if load else {}
    for sensor in rotate or []:
        problem.row(sensor)
        changes[sensor] = tokens.new_token()
    if rotate_admin:
        changes[tokens.ADMIN] = tokens.new_token()

    # Rotating in a state made by a typo would leave the real token alive.
    with store.connect(state, create=not (rotate or rotate_admin)) as database:
        tokens.install(database, changes)
        issued = tokens.issue(database, [*problem.sensors, tokens.ADMIN])
    if changes:  # let running servers notice, so that a new token works as soon as it is shown
        time.sleep(2 * POLL_SECONDS)
    admin_token = issued.pop(tokens.ADMIN)
    if out:
        _hand_out(issued.values(), out)
    if admin or rotate_admin:
        print(admin_token)
    elif not (out or load):
        print(json.dumps(issued, indent=2))


def _read(path: Path, problem: Problem) -> dict[str, str]:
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
    for sensor in given:
        try:
            problem.row(sensor)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return given


def _hand_out(in_row_order: Iterable[str], out: Path) -> None:
    """Folders go by number, since a sensor's name need not be fit for a path."""
    try:
        for number, token in enumerate(in_row_order, start=1):
            folder = out / str(number)
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Private from its first byte, and swapped in whole under a worker that may be reading.
            descriptor, draft = tempfile.mkstemp(dir=folder)
            with os.fdopen(descriptor, "w") as file:
                print(token, file=file)
            Path(draft).replace(folder / "token")
    except OSError as error:
        raise InputError(f"Cannot write the tokens to {out}: {error.strerror}.") from None
