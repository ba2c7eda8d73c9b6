"""Errors that say where in a file they arose, and what would settle them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from truemean.errors import InputError


class AmbiguityError(InputError):
    """The text can be read in two ways. `setting` names the argument that would choose one."""

    def __init__(self, message: str, setting: str) -> None:
        super().__init__(message)
        self.setting = setting


def located(error: InputError, where: str) -> InputError:
    """The same error, with a place put before its message."""
    error.args = (f"{where}: {error}",)
    return error


@contextmanager
def offering(**fixes: str) -> Iterator[None]:
    """Append to an ambiguity's message the way that this caller lets a user give its setting."""
    try:
        yield
    except AmbiguityError as error:
        if error.setting in fixes:
            error.args = (f"{error} {fixes[error.setting]}",)
        raise


@contextmanager
def os_errors(path: Path) -> Iterator[None]:
    """Report a missing file, a folder or a refused permission as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}.") from None


def quoted(cell: str) -> str:
    """A cell for a message: short, and with no control character left to reach a terminal."""
    shown = cell.encode(errors="surrogateescape").decode(errors="replace")
    return repr(shown if len(shown) <= 60 else f"{shown[:57]}...")


def counted(count: int, noun: str) -> str:
    """ "1 value", or "3 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
