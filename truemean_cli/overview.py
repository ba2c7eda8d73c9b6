"""What `truemean` does with no subcommand: its help, its version, and misspelt commands."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Annotated

import typer


def overview(commands: Mapping[str, str]) -> typer.Typer:
    """An app that only lists the commands."""
    app = typer.Typer(add_completion=False, no_args_is_help=True)

    @app.callback(invoke_without_command=True)
    def truemean(
        show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
    ) -> None:
        """Estimate the mean of a vector from many sensors, while some of them lie."""
        if show_version:
            print(f"truemean {version('truemean')}")

    for name, summary in commands.items():
        app.command(name, help=summary)(lambda: None)
    return app
