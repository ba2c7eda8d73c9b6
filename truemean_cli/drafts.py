"""Writing a folder of files without losing what a user has put there."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from truemean.errors import InputError, listing
from truemean.files.errors import os_errors

Force = Annotated[bool, Option("--force", help="Replace the files in DIR that differ.")]


@contextmanager
def drafting(out: Path, force: bool, optional: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files then go to `out`: all, or none if one there differs.

    An `optional` file that was not drafted is out of date, and is removed from `out`.
    """
    with os_errors(out), tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
        files = {out / path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
        stale = [out / name for name in optional if out / name not in files]
        differing = [
            str(path)
            for path in (*files, *stale)
            if path.exists() and path.read_bytes() != files.get(path)
        ]
        if differing and not force:
            raise InputError(f"This would change {listing(differing)}. Give --force to do so.")
        out.mkdir(parents=True, exist_ok=True)
        for path, data in files.items():
            path.write_bytes(data)
        for path in stale:
            path.unlink(missing_ok=True)
