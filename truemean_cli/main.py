"""The entry point. A subcommand's module loads only when it is run, so a worker stays small."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from truemean.errors import InputError

# Each names a module here, whose `app` is a Typer app.
COMMANDS = {
    "up": "Run a testbed as local processes: a server, and a worker per sensor.",
    "serve": "Run the server.",
    "worker": "Speak for one sensor.",
    "status": "Show a running server's estimate and sensors.",
    "tokens": "Print the sensors' tokens, or replace one.",
    "state": "Back up or move a server's state, or reset one sensor.",
    "check": "Say what a matrix can withstand.",
    "fit": "Estimate from a file of readings.",
    "tomography": "Make a problem from a network's links and paths.",
    "deploy": "Write deployment files for a problem.",
    "study": "Run the paper's experiments.",
}


def main() -> None:
    """Run the command line. Bad input exits 2 with its cause, and no traceback."""
    name = sys.argv[1] if len(sys.argv) > 1 else None
    try:
        if name in COMMANDS:
            app = import_module(f"truemean_cli.{name}").app
            typer.main.get_command(app).main(sys.argv[2:], prog_name=f"truemean {name}")
        else:
            _overview()(prog_name="truemean")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _overview() -> typer.Typer:
    """An app that only lists the commands, for --help and for misspelt ones."""
    app = typer.Typer(add_completion=False, no_args_is_help=True)

    @app.callback(invoke_without_command=True)
    def truemean(
        show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        """Estimate the mean of a vector from many sensors, while some of them lie."""
        if show_version:
            print(f"truemean {version('truemean')}")

    for name, summary in COMMANDS.items():
        app.command(name, help=summary)(lambda: None)
    return app
