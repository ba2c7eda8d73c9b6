"""Notes on how input was taken. They go to standard error, so that JSON and CSV stay clean."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


def show(notes: Iterable[object]) -> None:
    """Print each on a line."""
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


@contextmanager
def noting() -> Iterator[None]:
    """Show the library's warnings in the block as notes, without Python's file and line."""
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: show([message])
        yield
