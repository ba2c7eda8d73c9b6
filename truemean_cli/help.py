"""Help that names what an option takes in plain words, where Typer would show a Python type."""

from typing import Any

from typer import Typer
from typer.core import TyperArgument
from typer.main import get_command

_WORDS = {"bool": "", "int": "N", "float": "NUMBER", "str": "TEXT", "Path": "PATH"}


def plainly(app: Typer) -> Any:
    """The app's command, ready to run."""
    command = get_command(app)
    for each in (command, *getattr(command, "commands", {}).values()):
        _reword(each)
    return command


def _reword(command: Any) -> None:
    context = command.context_class(command, **command.context_settings)
    for parameter in command.get_params(context):  # with --help, which is made only once
        if isinstance(parameter, TyperArgument):  # its name says what it is
            parameter.display_type_rich = lambda ctx: None  # type: ignore[method-assign]
        elif parameter.metavar is None:
            parameter.metavar = _WORDS.get(parameter.bare_type())
