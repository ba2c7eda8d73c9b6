"""Errors that say where in a file they arose, and what would settle them."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from truemean.errors import InputError

INSTALL_ARROW = "pip install 'truemean[arrow]'"


class AmbiguityError(InputError):
    """The text can be read in two ways. `setting` names the argument that would choose one.

    `example` fills the blanks in a caller's sentence on how to give that argument.
    """

    def __init__(self, message: str, setting: str, *example: str) -> None:
        super().__init__(message)
        self.setting, self.example = setting, example


def with_fix(error: InputError, fixes: Mapping[str, str]) -> str:
    """The error's message, and the one of `fixes` that would settle it, if any."""
    if isinstance(error, AmbiguityError) and error.setting in fixes:
        return f"{error} {fixes[error.setting].format(*error.example)}"
    return str(error)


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
        error.args = (with_fix(error, fixes),)
        raise


@contextmanager
def os_errors(path: Path) -> Iterator[None]:
    """Report a missing file, a folder, a refused permission or a damaged gzip file as bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}.") from None
    except (EOFError, zlib.error):
        raise InputError(f"{path} is a gzip file that is cut short or damaged.") from None


def quoted(cell: str) -> str:
    """A cell for a message: short, and with no control character left to reach a terminal."""
    shown = cell.encode(errors="surrogateescape").decode(errors="replace")
    return repr(shown if len(shown) <= 60 else f"{shown[:57]}...")


def counted(count: int, noun: str) -> str:
    """ "1 value", or "3 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
