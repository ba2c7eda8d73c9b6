"""The state as one SQLite file in a private folder."""

import fcntl
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import TypeVar

from server_service.store import series
from server_service.store.database import (
    FORMAT,
    Database,
    Row,
    Tables,
    damaged,
    extras,
    occupied,
    on_conflict,
    require_format,
    schema,
)
from server_service.store.errors import StateError, StoreUnavailable

FILE_NAME = "state.db"

_APPLICATION_ID = int.from_bytes(b"TrMn")
_BUSY_SECONDS = 10
_MOST_PARAMETERS = 8192
_LOG_PAGES = 256  # the write-ahead log starts over at 1 MiB, so the folder soon stops growing
_LOG_BYTES = 4 << 20  # what it shrinks back to, if a long reader has let it grow

T = TypeVar("T")


class Sqlite(Database):
    """A connection to the state in `folder`, which is made if it is missing."""

    for_update = ""  # a writer has the whole file to itself
    shared = False

    def __init__(self, folder: Path, seed: Tables | None = None) -> None:
        """With a `seed`, the state must be a new one, and starts with those rows."""
        self._path = folder / FILE_NAME
        self.name = str(self._path)
        self._claim: int | None = None
        self._data_version: int | None = None
        with self._explained():
            created = not self._path.exists() and _create(self._path, seed or {})
            if seed is not None and not created:
                raise occupied(self.name)
            found = _inspect(self._path)
            self._connection = _connect(self._path, "rw")
            self._connection.execute("PRAGMA synchronous = FULL")
            self._connection.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync does not flush
            self._connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
            self._connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
            if found < FORMAT or self._missing_extras():
                self._migrate()

    def _migrate(self) -> None:
        with self.writing():
            [(found,)] = self.execute("PRAGMA user_version")  # another process may have been first
            for statement in schema("BLOB", after=found) + self._missing_extras():
                self.execute(statement)
            self.execute(f"PRAGMA user_version = {FORMAT}")

    def _missing_extras(self) -> list[str]:
        return extras("BLOB", [name for (name,) in self.execute("SELECT name FROM sqlite_master")])

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        return self._connection.execute(sql, parameters).fetchall()

    def among(self, sql: str, keys: Sequence[object]) -> list[Row]:
        rows = []
        for some in _chunks(keys, _MOST_PARAMETERS):
            rows += self.execute(sql.format(f"IN ({_blanks(len(some))})"), some)
        return rows

    def put(self, table: str, rows: Sequence[Row], *, replace: bool = True) -> None:
        # Many rows in one statement, since each statement has to win the GIL back.
        width = len(rows[0]) if rows else 1
        for some in _chunks(rows, _MOST_PARAMETERS // width):
            values = ",".join([f"({_blanks(width)})"] * len(some))
            self.execute(
                f"INSERT INTO {table} VALUES {values} {on_conflict(table, replace)}",
                list(chain.from_iterable(some)),
            )

    def reading(self) -> AbstractContextManager[None]:
        return self._transaction("BEGIN")

    def writing(self) -> AbstractContextManager[None]:
        return self._transaction("BEGIN IMMEDIATE")

    def lock(self, table: str) -> None:
        """`writing` has locked every table already."""

    def claim(self) -> bool:
        if self._claim is None:
            with self._explained():
                # The folder itself is locked: there is no lock file to go stale or be deleted.
                folder = os.open(self._path.parent, os.O_RDONLY)
                try:
                    fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    self._claim, self.claimed = folder, True
                except BlockingIOError:
                    os.close(folder)
        return self.claimed

    def changed_elsewhere(self) -> bool:
        before = self._data_version
        with self._explained():
            self._data_version = int(self.execute("PRAGMA data_version")[0][0])
        return self._data_version != before

    def close(self) -> None:
        self._connection.close()
        if self._claim is not None:
            os.close(self._claim)
            self._claim, self.claimed = None, False

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with self._explained(), self._connection:
            self._connection.execute(begin)
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreUnavailable(f"Cannot use {self.name}: {error.strerror}.") from error
        except sqlite3.OperationalError as error:
            raise StoreUnavailable(f"Cannot use {self.name}: {error}.") from error
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise damaged(self.name, error) from error


def _chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _blanks(count: int) -> str:
    return ",".join("?" * count)


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(
        f"{path.absolute().as_uri()}?mode={mode}",
        uri=True,
        timeout=_BUSY_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )


def _log(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _create(path: Path, seed: Tables) -> bool:
    """Make the file under another name, so that nobody ever finds half of one.

    Returns False if another process was quicker.
    """
    if path.parent.is_file():
        raise StateError(f"{path.parent} is a file, but the state is a folder.")
    if _log(path).exists() and not path.exists():
        raise damaged(str(path.parent), f"it has {_log(path).name} but no {path.name}")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".new-") as drafts:
        draft = Path(drafts, path.name)
        draft.touch(mode=0o600)
        _fill(draft, seed)
        created = _publish(draft, path)
    _sync(path.parent)
    with suppress(PermissionError):  # the folder above need not be ours to read
        _sync(path.parent.parent)
    return created


def _fill(path: Path, seed: Tables) -> None:
    with closing(_connect(path, "rw")) as connection:
        connection.executescript(
            f"BEGIN; {';'.join(schema('BLOB') + extras('BLOB'))};"
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
        )
        for table, rows in seed.items():
            if rows:
                insert = f"INSERT INTO {table} VALUES ({_blanks(len(rows[0]))})"
                connection.executemany(insert, rows)
        connection.commit()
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


def _inspect(path: Path) -> int:
    """The file's format. One that is unknown or unsound is refused, with not a byte changed."""
    name = str(path)
    if path.stat().st_size == 0:
        raise damaged(name, "it is empty")
    # A writable connection would fold a log into the file; a read-only one would leave a new log.
    with closing(_connect(path, "ro" if _log(path).exists() else "rw")) as connection:
        connection.execute("BEGIN")  # so that a migration cannot come between the checks
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise StateError(f"{name} is not a truemean state. It was left untouched.")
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
