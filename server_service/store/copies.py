"""Backups, moves and restores. Each copies a state as of one moment, wholly or not at all."""

import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from server_service.store import actions, series, sqlite_files
from server_service.store.database import TABLES, Database, Tables, in_use, occupied
from server_service.store.errors import StateError
from server_service.store.places import connect, folder_of
from server_service.store.sqlite import Sqlite
from server_service.store.sqlite_files import FILE_NAME, explained, log_of


def copy(source: Database, destination: str) -> str:
    """Copy a state to a place that holds none. Returns the copy's name."""
    tables = _contents(source)
    if folder := folder_of(destination):
        with explained(name := str(folder / FILE_NAME)):
            if not sqlite_files.create(folder / FILE_NAME, tables):
                raise occupied(name)
        return name
    with connect(destination) as target:
        _fill(target, tables, replace=False)
    return target.name


def restore(
    backup: Path, destination: str, *, replace: bool, name: str | None = None
) -> tuple[str, Path | None]:
    """Put a backup, as a folder or its one file, in the place of a state that no server uses.

    `name` is what to call the backup. Returns the state's name and, if it is a folder's, where the
    files that it replaced now are.
    """
    file = backup / FILE_NAME if backup.is_dir() else backup
    tables = _backed_up(file, name or str(file.absolute()))
    if folder := folder_of(destination):
        with explained(str(path := folder / FILE_NAME)):
            return str(path), sqlite_files.put_in_place(path, tables, replace=replace)
    with connect(destination) as target:
        if not target.claim():
            raise in_use(target.name)
        _fill(target, tables, replace=replace)
    return target.name, None


def _contents(source: Database) -> Tables:
    with source.reading():
        tables = {table: source.execute(f"SELECT * FROM {table}") for table in TABLES}
    series.verify(source.name, [*tables["series"], *tables["windows"]])
    return tables


def _backed_up(file: Path, name: str) -> Tables:
    """Read from a copy, since opening a state writes to it, and a backup may be read-only."""
    if not file.is_file():
        raise StateError(f"There is no backup at {name}.")
    with explained(name), TemporaryDirectory(prefix="truemean-restore-") as folder:
        draft = Path(shutil.copyfile(file, Path(folder, FILE_NAME)))
        if log_of(file).exists():
            shutil.copyfile(log_of(file), log_of(draft))
        with Sqlite(draft.parent, name) as source:
            with source.writing():
                actions.record(source, time.time(), "restore", f"From {name}.")
            return _contents(source)


def _fill(target: Database, tables: Tables, *, replace: bool) -> None:
    with target.writing():
        for table, rows in tables.items():
            target.lock(table)
            if replace:
                target.execute(f"DELETE FROM {table}")
            elif target.execute(f"SELECT 1 FROM {table} LIMIT 1"):
                raise occupied(target.name)
            target.put(table, rows)
