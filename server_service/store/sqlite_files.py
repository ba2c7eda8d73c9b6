"""The files of a SQLite state: making, checking and replacing them."""

import fcntl
import os
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from server_service.store import series
from server_service.store.database import (
    FORMAT,
    Tables,
    damaged,
    extras,
    in_use,
    occupied,
    require_format,
    schema,
)
from server_service.store.errors import StateError, StoreUnavailable

FILE_NAME = "state.db"

_STATE_ID = int.from_bytes(b"TrMn")
# Marks a copy until it is first opened. It has never had a log, so one beside it is another's.
_COPY_ID = int.from_bytes(b"TrMc")
_BUSY_SECONDS = 10
_OLDEST_SQLITE = (3, 24)  # which brought ON CONFLICT


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Raises the block's failures as `StateError`s that name the state."""
    try:
        yield
    except OSError as error:
        raise StoreUnavailable(f"Cannot use {name}: {error.strerror}.") from error
    except sqlite3.OperationalError as error:
        raise StoreUnavailable(f"Cannot use {name}: {error}.") from error
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        raise damaged(name, error) from error


def open_file(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    """A connection to a file that exists."""
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        raise StateError(
            f"{path} needs SQLite 3.24 or newer, and this Python has {sqlite3.sqlite_version}."
        )
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?{options}",
        uri=True,
        timeout=_BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


def log_of(path: Path) -> Path:
    """Where SQLite keeps a file's write-ahead log."""
    return path.with_name(f"{path.name}-wal")


def lock_folder(folder: Path) -> int | None:
    """A descriptor that holds the folder's lock until it is closed, unless another does."""
    # The folder itself is locked: there is no lock file to go stale or be deleted.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


def create(path: Path, copied: Tables | None = None) -> bool:
    """Make an empty state, or a copy with these rows. Returns False if there is one already."""
    if path.exists():
        return False
    if log_of(path).exists() and not path.exists():
        raise damaged(str(path.parent), f"it has {log_of(path).name} but no {path.name}")
    with _drafted(path, copied) as draft:
        return _publish(draft, path)


def put_in_place(path: Path, copied: Tables, *, replace: bool) -> Path | None:
    """Make a copy with these rows. Files in its way go to a new folder, which is returned."""
    with _drafted(path, copied) as draft:
        if (lock := lock_folder(path.parent)) is None:
            raise in_use(str(path))
        try:
            files = (path, log_of(path), path.with_name(f"{path.name}-shm"))
            old, aside = [file for file in files if file.exists()], None
            if old and not replace:
                raise occupied(str(path))
            if old:
                prefix = time.strftime("replaced-%Y-%m-%d-")
                aside = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
                for file in old:
                    file.rename(aside / file.name)
            draft.rename(path)
        finally:
            os.close(lock)
    return aside


def prepare(path: Path, name: str) -> int:
    """The format of a file, now fit for use. An unsound one is refused with not a byte changed."""
    if path.stat().st_size == 0:
        raise damaged(name, "it is empty")
    logged = log_of(path).exists()
    if logged and _is_unopened_copy(path):
        raise StateError(
            f"{name} is a backup, but the {log_of(path).name} beside it belongs to an earlier"
            " state and would override it. It was left untouched. Move the backup out, and put it"
            " in with `truemean state restore`."
        )
    # A writable connection would fold a log into the file; a read-only one would leave a new log.
    with closing(open_file(path, "mode=ro" if logged else "mode=rw")) as connection:
        connection.execute("BEGIN")  # so that a migration cannot come between the checks
        [kind] = connection.execute("PRAGMA application_id").fetchone()
        if kind not in (_STATE_ID, _COPY_ID):
            raise StateError(f"{name} is not a truemean state. It was left untouched.")
        version = _verify(connection, name)
        connection.commit()
        if kind == _COPY_ID:
            connection.execute(f"PRAGMA application_id = {_STATE_ID}")
    return version


def _is_unopened_copy(path: Path) -> bool:
    """As the file itself says, whatever its log does."""
    # A running server may be halfway through writing it, and then it is no such copy.
    with suppress(sqlite3.DatabaseError), closing(open_file(path, "immutable=1")) as connection:
        return bool(connection.execute("PRAGMA application_id").fetchone() == (_COPY_ID,))
    return False


def _verify(connection: sqlite3.Connection, name: str) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    require_format(version, name)
    [verdict] = connection.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(name, verdict.splitlines()[-1])
    found = {sql for (sql,) in connection.execute("SELECT sql FROM sqlite_master")}
    if not found.issuperset(schema("BLOB", up_to=version)):
        raise damaged(name, "a table is missing or altered")
    series.verify(name, connection.execute("SELECT * FROM series").fetchall())
    if version > 1:
        series.verify(name, connection.execute("SELECT * FROM windows"))
    return version


@contextmanager
def _drafted(path: Path, copied: Tables | None) -> Iterator[Path]:
    """The file under another name, so that nobody ever finds half of one."""
    if path.parent.is_file():
        raise StateError(f"{path.parent} is a file, but the state is a folder.")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as drafts:
        draft = Path(drafts, path.name)
        draft.touch(mode=0o600)
        _fill(draft, copied)
        yield draft
    _sync(path.parent)
    with suppress(PermissionError):  # the folder above need not be ours to read
        _sync(path.parent.parent)


def _fill(path: Path, copied: Tables | None) -> None:
    with closing(open_file(path)) as connection:
        connection.executescript(
            f"BEGIN; {';'.join(schema('BLOB') + extras('BLOB'))};"
            f"PRAGMA user_version = {FORMAT};"
            f"PRAGMA application_id = {_STATE_ID if copied is None else _COPY_ID};"
        )
        for table, rows in (copied or {}).items():
            if rows:
                blanks = ",".join("?" * len(rows[0]))
                connection.executemany(f"INSERT INTO {table} VALUES ({blanks})", rows)
        connection.commit()
        if copied is None:
            connection.execute("PRAGMA journal_mode = WAL")


def _publish(draft: Path, path: Path) -> bool:
    try:
        os.link(draft, path)  # unlike a rename, it never replaces
    except OSError:
        if path.exists():
            return False
        draft.rename(path)  # a memory stick's file system may have no links
    return True


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
