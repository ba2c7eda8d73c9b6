"""The state as one SQLite file in a private folder."""

import fcntl
import os
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from pathlib import Path

from server_service.store.database import FORMAT, Database, Row, damaged, require_format, schema
from server_service.store.errors import StateError, StoreUnavailable

FILE_NAME = "state.db"

_APPLICATION_ID = int.from_bytes(b"TrMn")
_BUSY_SECONDS = 10
_LOG_BYTES = 4 << 20  # what the write-ahead log shrinks back to after a long backup


class Sqlite(Database):
    """A connection to the state in `folder`, which is made if it is missing."""

    for_update = ""  # a writer has the whole file to itself
    shared = False

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE_NAME
        self.name = str(self._path)
        self._claim: int | None = None
        self._data_version = None
        with self._explained():
            if not self._path.exists():
                _create(self._path)
            _inspect(self._path)
            self._connection = _connect(self._path, "rw")
            self._connection.execute("PRAGMA synchronous = FULL")
            self._connection.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync does not flush
            self._connection.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        return self._connection.execute(sql, parameters).fetchall()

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
                    self._claim = folder
                except BlockingIOError:
                    os.close(folder)
        return self._claim is not None

    def changed_elsewhere(self) -> bool:
        before = self._data_version
        with self._explained():
            [(self._data_version,)] = self.execute("PRAGMA data_version")
        return self._data_version != before

    def close(self) -> None:
        self._connection.close()
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None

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


def _create(path: Path) -> None:
    """Make the file under another name, so that nobody ever finds half of one."""
    if path.parent.is_file():
        raise StateError(f"{path.parent} is a file, but the state is a folder.")
    if _log(path).exists() and not path.exists():
        raise damaged(str(path.parent), f"it has {_log(path).name} but no {path.name}")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".new-") as draft:
        with closing(_connect(Path(draft.name), "rw")) as connection:
            connection.executescript(
                f"BEGIN; {';'.join(schema('BLOB'))};"
                f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
                "COMMIT; PRAGMA journal_mode = WAL;"
            )
        with suppress(FileExistsError):  # another process was quicker
            os.link(draft.name, path)


def _inspect(path: Path) -> None:
    """Refuse a file that is not a sound state of a known format, without changing a byte of it."""
    name = str(path)
    if path.stat().st_size == 0:
        raise damaged(name, "it is empty")
    # A writable connection would fold a log into the file; a read-only one would leave a new log.
    with closing(_connect(path, "ro" if _log(path).exists() else "rw")) as connection:
        if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise StateError(f"{name} is not a truemean state. It was left untouched.")
        require_format(connection.execute("PRAGMA user_version").fetchone()[0], name)
        [verdict] = connection.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(name, verdict.splitlines()[-1])
        found = {sql for (sql,) in connection.execute("SELECT sql FROM sqlite_master")}
        if not found.issuperset(schema("BLOB")):
            raise damaged(name, "a table is missing or altered")
