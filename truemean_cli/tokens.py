"""`truemean tokens`: print, replace, install or hand out the tokens."""

import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from server_service import store, tokens
from server_service.committer import POLL_SECONDS
from server_service.sources import Sources
from server_service.store import served
from server_service.store.outline import Outline
from truemean.errors import InputError, listing
from truemean.files import problem_file
from truemean.problem import Problem
from truemean_cli import notes
from truemean_cli.options import ProblemPath
from truemean_cli.state import State
from truemean_cli.token_folders import hand_out

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    problem_path: ProblemPath,
    state: State = store.DEFAULT_STATE,
    rotate: Annotated[
        list[str] | None,
        Option(metavar="SENSOR", help="Replace this sensor's token. May be repeated."),
    ] = None,
    overlap: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Keep replaced tokens good for this long, such as 10m. Default: revoke at once.",
        ),
    ] = None,
    revoke_old: Annotated[
        list[str] | None,
        Option(metavar="SENSOR", help="End this sensor's overlap at once. May be repeated."),
    ] = None,
    host: Annotated[
        str | None, Option(metavar="NAME", help="Print this host's token instead, bare.")
    ] = None,
    hosts: Annotated[
        bool, Option("--hosts", help="Print, --rotate, --revoke-old or --load hosts' tokens.")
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
        Option(metavar="DIR", help="Write each token to DIR/NUMBER/token instead of printing it."),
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
    if host is not None and (rotate or revoke_old) and not hosts:
        raise InputError("To replace a host's token, give --hosts --rotate NAME.")
    if overlap is not None and not (rotate or rotate_admin or load):
        raise InputError("--overlap goes with --rotate, --rotate-admin or --load.")
    lasting, revoked = tokens.overlap_of(overlap), [holder_of(name) for name in revoke_old or []]
    changes = _read(load, holder_of) if load else {}
    changes |= {holder_of(name): tokens.new_token() for name in rotate or []}
    if rotate_admin:
        changes[tokens.ADMIN] = tokens.new_token()

    # A change in a state made by a typo would leave the real tokens as they are.
    with store.connect(state, create=not (changes or revoked or load)) as database:
        with database.reading():
            served.require_same_problem(database, Outline.of(problem, Sources(problem_path).name))
        owners = tokens.owners(database)
        tokens.install(database, changes, time.time(), lasting)
        if revoked:
            tokens.revoke(database, revoked, time.time())
        issued = tokens.issue(database, tokens.holders(problem))
    if changes or revoked:  # let running servers notice, so that what is shown holds at once
        time.sleep(2 * POLL_SECONDS)
    if out:
        _write_out(out, problem, issued, owners)
    if admin or rotate_admin or bare:
        print(issued[bare or tokens.ADMIN])
    elif not (out or load or (revoked and not rotate)):
        names = tokens.hosts(problem) if hosts else tokens.sensors(problem)
        print(json.dumps({name: issued[holder_of(name)] for name in names}, indent=2))


def _write_out(out: Path, problem: Problem, issued: dict[str, str], owners: dict[str, str]) -> None:
    rows = {name: problem.row(name) + 1 for name in tokens.sensors(problem)}
    numbers = hand_out(out, issued, rows, owners)
    if moved := [f"{name} in {numbers[name]}" for name in rows if numbers[name] != rows[name]]:
        notes.show([f"A sensor keeps its folder when rows move, which leaves {listing(moved)}."])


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
